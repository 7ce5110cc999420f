"""A sparse gate-level simulator for Qualtran bloqs."""
