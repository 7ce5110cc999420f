"""The permutations that an FCIDUMP file leaves out, and the repeats that it puts in.

Every Hermitian operator has four-fold symmetry, (ij|kl) = (kl|ij) = (ji|lk)*. The Coulomb integrals
of real orbitals have eight-fold symmetry: also (ij|kl) = (ji|kl).
"""

import numpy as np
from numpy.typing import NDArray

from pb_bloqs.hamiltonian.fcidump.header import Header
from pb_bloqs.hamiltonian.fcidump.records import Records

# Repeats may differ by this much, in hartree or relative to a larger value, from rounding.
_AGREEMENT = 1e-7
_NEGLIGIBLE_IMAGINARY_PART = 1e-12


def has_imaginary_parts(records: Records) -> NDArray:
    return np.abs(records.values.imag) > _NEGLIGIBLE_IMAGINARY_PART


def detect_symmetry(header: Header, two_body: Records) -> int:
    """4 or 8."""
    if header.flag("TREL") or header.has_nonzero("SYMLZ") or has_imaginary_parts(two_body).any():
        return 4
    if not np.iscomplexobj(two_body.values) and not header.flag("IGENERAL"):
        return 8

    # The values are real, but the orbitals need not be. What the file lists tells the two apart.
    p, q, r, s = two_body.indices
    telling = two_body[(p != q) & (r != s)]
    p, q, r, s = telling.indices
    opposed = (p > q) != (r > s)
    lists_conjugates = 2 * np.isin(_key(q, p, s, r), _key(p, q, r, s)).sum() > len(telling)
    if not opposed.any():
        return 4 if lists_conjugates else 8
    classes = _eightfold_keys(telling)
    lists_both_orders = 2 * len(np.intersect1d(classes[opposed], classes[~opposed]))
    if lists_both_orders > len(np.unique(classes)) or (
        lists_conjugates and header.flag("IGENERAL")
    ):
        return 4
    raise telling.error(
        int(opposed.argmax()),
        "the dialect is ambiguous: an integral (ji|kl) that is not listed may be zero or may "
        "equal (ij|kl)",
        "Give symmetry=8 if the orbitals are real, and symmetry=4 if they are complex",
    )


def distinct(records: Records, symmetry: int) -> Records:
    """One record for each set that symmetry makes equal, once the set is seen to agree."""
    p, q, r, s = records.indices
    values = records.values
    if symmetry == 8:
        problem = "the value is complex, which eight-fold symmetry rules out"
        records.refuse(has_imaginary_parts(records), problem, "Give symmetry=4")
        keys, values = _eightfold_keys(records), values.real
    else:
        plain = np.maximum(_key(p, q, r, s), _key(r, s, p, q))
        conjugate = np.maximum(_key(q, p, s, r), _key(s, r, q, p))
        records.refuse(
            (plain == conjugate) & (abs(values.imag) > _AGREEMENT * np.maximum(1, abs(values))),
            "this value must be real in a Hermitian Hamiltonian, but it has an imaginary part",
            "Check that indices are in chemists' order (ij|kl) and that decimals have a point",
        )
        keys = np.maximum(plain, conjugate)
        values = np.where(plain < conjugate, values.conj(), values)

    _, firsts, sets = np.unique(keys, return_index=True, return_inverse=True)
    clashes = np.abs(values - values[firsts][sets]) > _AGREEMENT * np.maximum(1, np.abs(values))
    if clashes.any():
        record = int(clashes.argmax())
        other = firsts[sets[record]]
        remedy = "Remove the wrong line, and check that indices are in chemists' order (ij|kl)"
        if symmetry == 8 and not _fourfold_equal(*records.indices.T[[record, other]].tolist()):
            remedy += ". If (ij|kl) and (ji|kl) are meant to differ, give symmetry=4"
        problem = (
            f"the value {records.values[record]} contradicts {records.values[other]} on line "
            f"{records.lines[other]}, which is the same integral by symmetry"
        )
        raise records.error(record, problem, remedy)
    return records[firsts]


def _key(p: NDArray, q: NDArray, r: NDArray, s: NDArray) -> NDArray:
    return ((p.astype(np.int64) << 12 | q) << 12 | r) << 12 | s


def _eightfold_keys(records: Records) -> NDArray:
    p, q, r, s = records.indices
    left, right = (np.maximum(p, q), np.minimum(p, q)), (np.maximum(r, s), np.minimum(r, s))
    return np.maximum(_key(*left, *right), _key(*right, *left))


def _fourfold_equal(first: list[int], second: list[int]) -> bool:
    p, q, r, s = first
    return second in ([p, q, r, s], [r, s, p, q], [q, p, s, r], [s, r, q, p])
