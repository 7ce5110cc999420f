"""Operators that vanish at one electron number."""

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs.factorization.squares import Squares


@attrs.frozen(eq=False)
class SymmetryShift:
    """The operator (n̂ − η)(Õ + τ), which is zero on every state of η electrons.

    Attributes:
        n_electrons: η.
        one_body: The Pauli components of O, of shape (4,N,N).
        constant: τ.
    """

    n_electrons: int
    one_body: NDArray[np.complex128]
    constant: float

    def expanded(self) -> tuple[float, NDArray[np.complex128], Squares]:
        """The k, R and squares for which the operator is k + R̃ + ½ Σ c_m L̃_m²."""
        n_orbitals = self.one_body.shape[-1]
        excess = self.n_electrons - n_orbitals
        identity = identity_components(n_orbitals)
        # The product of two commuting operators is a difference of squares. Equal norms keep the
        # round-off of that difference small.
        size = np.linalg.norm(self.one_body) / np.sqrt(n_orbitals)
        scaled = self.one_body / (size or 1.0)
        squares = Squares.from_components(
            np.array([size, -size]) / 2, np.array([identity + scaled, identity - scaled])
        )
        return -excess * self.constant, self.constant * identity - excess * self.one_body, squares


def identity_components(n_orbitals: int) -> NDArray[np.complex128]:
    """The Pauli components of the electron number n̂."""
    return np.multiply.outer([1, 0, 0, 0], np.eye(n_orbitals, dtype=complex))
