"""Signed double factorization of a Hamiltonian."""
