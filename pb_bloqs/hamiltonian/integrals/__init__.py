"""Pauli-Breit integrals of molecules. This is the only code that imports PySCF."""
