"""Determinant spaces, operators on them and an eigensolver, for exact diagonalisation."""
