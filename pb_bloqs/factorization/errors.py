"""How far a factorization's two-body tensor is from the Hamiltonian's, part by part."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from pb_bloqs.hamiltonian.packing import Blocks


@attrs.frozen
class PartError:
    """The Frobenius norm of what truncation changed in one part of g.

    Attributes:
        absolute: In hartree, over all entries g[μ,ν,p,q,r,s] of the part.
        relative: As a share of the part's own norm. A part that the Hamiltonian lacks is measured
            against the spin-dependent parts together, or against all of g if it lacks those too.
    """

    absolute: float
    relative: float


@attrs.frozen
class FactorizationErrors:
    """The errors of the three parts of g. Iterating gives (label, error) pairs.

    Attributes:
        spin_free: Of g[0,0].
        spin_orbit: Of g[0,ν] and g[ν,0], for ν > 0.
        spin_spin: Of g[μ,ν], for μ, ν > 0.
    """

    spin_free: PartError
    spin_orbit: PartError
    spin_spin: PartError

    @classmethod
    def from_norms(cls, errors: NDArray, norms: NDArray) -> FactorizationErrors:
        """From the `part_norms` of the difference and of the Hamiltonian."""
        return cls(
            *(
                PartError(float(error), float(error / scale) if scale else 0.0)
                for error, scale in zip(errors, part_scales(norms), strict=True)
            )
        )

    def __iter__(self) -> Iterator[tuple[str, PartError]]:
        yield "spin-free", self.spin_free
        yield "spin-orbit", self.spin_orbit
        yield "spin-spin", self.spin_spin


def part_norms(blocks: Blocks) -> NDArray[np.float64]:
    """The Frobenius norms of the spin-free, spin-orbit and spin-spin parts."""
    squared = np.zeros(3)
    for (left, right), block in blocks.items():
        copies = 1 if left == right else 2
        squared[bool(left.pauli) + bool(right.pauli)] += copies * np.linalg.norm(block) ** 2
    return np.sqrt(squared)


def part_scales(norms: NDArray) -> NDArray[np.float64]:
    """What each part's relative error is measured against."""
    return np.where(norms > 0, norms, np.linalg.norm(norms[1:]) or norms[0])
