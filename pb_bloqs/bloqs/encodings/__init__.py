"""Block encodings of a double-factorized Hamiltonian."""
