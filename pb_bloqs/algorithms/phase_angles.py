"""The rotations of generalized quantum signal processing, from Qualtran's solver."""

import numpy as np
from numpy.typing import NDArray
from qualtran.bloqs.qsp.fft_qsp import fft_complementary_polynomial
from qualtran.bloqs.qsp.generalized_qsp import qsp_phase_factors

Floats = NDArray[np.float64]

# The solver's time grows as the square of the degree, to about a minute here.
MOST_DEGREE = 50_000

# The solver ignores the sign of a product of coefficients below 1e-10, but not their scale.
_MAGNIFICATION = 1e4


def rotation_angles(polynomial: Floats, tolerance: float) -> Floats:
    """Angles a with ⟨0|Ry(a_n)·D ⋯ D·Ry(a_0)|0⟩ = Σ_k polynomial[k]·z^k, where D = diag(z, 1).

    The polynomial is real and stays below 1 in modulus on the unit circle. There the angles are
    checked to give it within `tolerance`.
    """
    degree = len(polynomial) - 1
    if degree > MOST_DEGREE:
        raise ValueError(
            f"A polynomial of degree {degree:,} can be costed, but not decomposed: phase angles "
            f"are solved for up to degree {MOST_DEGREE:,}."
        )
    for oversampling in (16, 64, 256, 1024):
        n_points = oversampling << max(degree.bit_length(), 4)
        complement = fft_complementary_polynomial(list(polynomial), 0, n_points - degree)
        # Reversed, the complement leads with a large coefficient, which keeps the solver stable.
        pair = _MAGNIFICATION * polynomial, _MAGNIFICATION * complement.real[::-1]
        angles = _as_y_rotations(*qsp_phase_factors(*pair))
        miss = abs(np.fft.rfft(_polynomial_of(angles) - polynomial, n_points)).max()
        if miss <= tolerance:
            return angles
    raise ValueError(
        f"The precision is unreachable: at degree {degree:,} the phase angles miss their "
        f"polynomial by {miss:.2g}, where {tolerance:.2g} is allowed. Allow a larger error."
    )


def _as_y_rotations(thetas: Floats, phis: Floats, lambd: float) -> Floats:
    """For real polynomials each of Qualtran's gates is Z^(φ/π)·Ry(2θ)·Z, the first times ±1.

    Every Z commutes with D, and so moves to the start, turning the rotations that it passes.
    """
    flipped = np.cos(phis) < 0
    signs_passed = np.cumsum((flipped + 1)[::-1])[::-1] - 1
    angles = 2 * thetas * (-1.0) ** signs_passed
    # Qualtran's sign sits on |0⟩, so it is −Z. A full turn makes up for the odd ones.
    angles[0] += 2 * np.pi * ((flipped.sum() + (np.cos(lambd) < 0)) % 2)
    return angles


def _polynomial_of(angles: Floats) -> Floats:
    upper, lower = np.zeros((2, len(angles)))
    upper[0] = 1
    for k, (cos, sin) in enumerate(zip(np.cos(angles / 2), np.sin(angles / 2), strict=True)):
        upper = np.roll(upper, min(k, 1))
        upper, lower = cos * upper - sin * lower, sin * upper + cos * lower
    return upper
