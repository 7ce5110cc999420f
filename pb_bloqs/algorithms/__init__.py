"""Quantum algorithms on a block encoding."""
