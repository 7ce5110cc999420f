"""Fault-tolerant cost estimates."""
