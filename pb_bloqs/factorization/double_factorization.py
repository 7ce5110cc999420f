"""The result of factorizing a Hamiltonian."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs._tables import html_table, text_table
from pb_bloqs.factorization.assemble import assemble_squares, pack_leaves
from pb_bloqs.factorization.errors import FactorizationErrors
from pb_bloqs.factorization.leaves import Leaf
from pb_bloqs.factorization.shift import SymmetryShift
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian


@attrs.frozen(eq=False, repr=False, kw_only=True)
class DoubleFactorization:
    """A Hamiltonian as a signed sum of squares of diagonalised one-body operators.

        H = offset + T̃ + ¼ Σ_m s_m α_m² T₂(L̃_m / α_m),       T₂(x) = 2x² − 1

    A tilde removes an operator's trace over Fock space, and α_m is the 1-norm of leaf m. Make one
    with `factorize`.

    Attributes:
        n_orbitals: The number of spatial orbitals.
        n_electrons: The Hamiltonian's electron number, if known.
        scheme: "pauli" for leaves of type `PauliLeaf`, or "spinor" for `SpinorLeaf`.
        offset: The constant, in hartree.
        one_body: T. It is never truncated, and may have no terms.
        leaves: L_m. None is empty.
        signs: s_m, each 1 or −1.
        errors: What truncation changed in each part of the two-body tensor.
        threshold: The setting used, or None if `max_error` took its place.
        spin_tolerance: The setting used.
        max_error: The setting used, or None.
        optimize: Whether optimisation was asked for.
        seed: The optimisation's seed.
        shift: What optimisation took out of the Hamiltonian, or None.
        metadata: The Hamiltonian's metadata.
    """

    n_orbitals: int
    n_electrons: int | None
    scheme: str
    offset: float
    one_body: Leaf
    leaves: tuple[Leaf, ...]
    signs: NDArray[np.integer]
    errors: FactorizationErrors
    threshold: float | None
    spin_tolerance: float
    max_error: float | None = None
    optimize: bool = False
    seed: int = 0
    shift: SymmetryShift | None = None
    metadata: Mapping[str, Any] = attrs.field(factory=dict)

    @property
    def alpha(self) -> float:
        """The block encoding's normalisation α_T + ¼ Σ α_m², in hartree."""
        return self.one_body.alpha + sum(leaf.alpha**2 for leaf in self.leaves) / 4

    @property
    def n_leaves(self) -> int:
        """The number of two-body leaves."""
        return len(self.leaves)

    @property
    def n_vectors(self) -> int:
        """The number of vectors in the two-body leaves. A pair counts as two."""
        return sum(leaf.n_vectors for leaf in self.leaves)

    @property
    def n_paired(self) -> int:
        """How many of `n_vectors` belong to a pair."""
        return sum(leaf.n_paired for leaf in self.leaves)

    @property
    def fixed_electrons(self) -> int | None:
        """The one electron number at which an optimised result holds, or None for any."""
        return None if self.shift is None else self.shift.n_electrons

    def to_hamiltonian(self) -> PBHamiltonian:
        """The Hamiltonian after truncation, with any shift undone: comparable with the input."""
        alphas = np.array([leaf.alpha for leaf in self.leaves])
        offset = self.offset - float(self.signs @ alphas**2) / 4
        one_body = self.one_body.components()
        families = pack_leaves(self.leaves, self.signs)
        if self.shift is not None:
            constant, linear, squares = self.shift.expanded()
            offset, one_body, families = offset + constant, one_body + linear, [*families, squares]
        return assemble_squares(offset, one_body, families, self.n_electrons, self.metadata)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the versioned archive that `load` reads. The write is atomic."""
        from pb_bloqs.factorization.storage import save_factorization

        save_factorization(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> DoubleFactorization:
        """Read a file that `save` wrote."""
        from pb_bloqs.factorization.storage import load_factorization

        return load_factorization(path)

    def __repr__(self) -> str:
        return (
            f"DoubleFactorization(n_orbitals={self.n_orbitals}, scheme={self.scheme!r}, "
            f"alpha={self.alpha:.6g}, n_leaves={self.n_leaves}, n_vectors={self.n_vectors}, "
            f"fixed_electrons={self.fixed_electrons})"
        )

    def __str__(self) -> str:
        return text_table("Double factorization", self._summary())

    def _repr_html_(self) -> str:
        return html_table("Double factorization", self._summary())

    def _summary(self) -> list[tuple[str, str]]:
        limits = {
            name: getattr(self, name) for name in ("threshold", "spin_tolerance", "max_error")
        }
        settings = [f"{name}={value:g}" for name, value in limits.items() if value is not None]
        if self.optimize:
            settings += ["optimize=True", f"seed={self.seed}"]
        fixed = self.fixed_electrons
        return [
            ("orbitals", str(self.n_orbitals)),
            ("electrons", "unknown" if self.n_electrons is None else str(self.n_electrons)),
            ("holds at", "any electron number" if fixed is None else f"{fixed} electrons only"),
            ("scheme", self.scheme),
            ("settings", ", ".join(settings)),
            ("alpha", f"{self.alpha:.6g} Ha (one-body {self.one_body.alpha:.6g})"),
            ("leaves", f"{self.n_leaves:,} ({int((self.signs < 0).sum()):,} negative)"),
            ("vectors", f"{self.n_vectors:,} ({self.n_paired:,} paired)"),
            *(
                (f"{part} error", f"{error.absolute:.3g} Ha (relative {error.relative:.3g})")
                for part, error in self.errors
            ),
        ]
