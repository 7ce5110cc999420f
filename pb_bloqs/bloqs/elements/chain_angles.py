"""The angles of a `GivensChain`, in whole units of the phase gradient, for many vectors at once."""

import numpy as np
from numpy.typing import NDArray
from qualtran.symbolics import SymbolicInt

from pb_bloqs.bloqs.elements.multiplexed_rz import angle_step

Units = NDArray[np.int64]
Vectors = NDArray[np.float64]


def nearest_below_pi(radians: NDArray, angle_bits: SymbolicInt) -> Units:
    """Angles modulo π. A turn by π only flips a sign, which the caller carries on."""
    return np.rint(radians / angle_step(angle_bits)).astype(np.int64) % 2 ** (int(angle_bits) - 2)


def nearest(vectors: Vectors, angle_bits: SymbolicInt) -> Units:
    """The angles that give each row, up to its sign.

    They are rounded from the last to the first, so that each makes up for those after it.
    """
    units = np.zeros((len(vectors), vectors.shape[1] - 1), np.int64)
    tail = vectors[:, -1]
    for link in reversed(range(units.shape[1])):
        units[:, link] = nearest_below_pi(np.arctan2(tail, vectors[:, link]), angle_bits)
        radians = units[:, link] * angle_step(angle_bits)
        tail = np.cos(radians) * vectors[:, link] + np.sin(radians) * tail
    return units


def rotated(units: Units, angle_bits: SymbolicInt, vectors: Vectors, *, back: bool) -> Vectors:
    """Each row of `vectors` after the chain of its angles, or after the inverse chain."""
    radians = units.T * angle_step(angle_bits) * (-1 if back else 1)
    entries = vectors.T.copy()
    links = range(len(radians))
    for link in reversed(links) if back else links:
        cos, sin = np.cos(radians[link]), np.sin(radians[link])
        here, there = entries[link], entries[link + 1]
        entries[link], entries[link + 1] = cos * here - sin * there, sin * here + cos * there
    return entries.T


def vectors_of(units: Units, angle_bits: SymbolicInt) -> Vectors:
    """The unit vector that each row of angles gives."""
    radians = units * angle_step(angle_bits)
    vectors = np.ones((len(units), units.shape[1] + 1))
    np.cumprod(np.sin(radians), axis=1, out=vectors[:, 1:])
    vectors[:, :-1] *= np.cos(radians)
    return vectors
