"""Pauli-Breit Hamiltonians: their integrals, files and exact levels."""
