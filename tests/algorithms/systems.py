"""Tiny spin-mixing encodings, and states on them as dense vectors."""

import functools

import numpy as np

import pb_bloqs as pb
from pb_bloqs.algorithms.initial_states import DeterminantSum
from tests.bloqs.support import encode, random_state, spin_mixing
from tests.reference import matrix_of

TWO_ELECTRONS = [3, 5, 6, 9, 10, 12]


@functools.cache
def one_body(n_orbitals=1, ordering="spin-major"):
    return encode(spin_mixing(n_orbitals), pb.PBOneBody, keep_bits=2, ordering=ordering)


@functools.cache
def two_body():
    """The spin-orbit dimer, which has few enough leaves to walk on."""
    one = np.zeros((4, 2, 2), complex)
    one[0], one[1], one[2] = (
        [[0, -1], [-1, 0.5]],
        [[0.3, 0.2j], [-0.2j, 0]],
        [[0, 0.4j], [-0.4j, 0]],
    )
    two = np.zeros((4, 4, 2, 2, 2, 2))
    two[0, 0, 0, 0, 0, 0], two[0, 0, 1, 1, 1, 1] = 2.0, -1.5
    return encode(pb.PBHamiltonian(one, two, constant=0.3))


def repelling_orbital():
    one, two = np.reshape([-0.6, 0.5, -0.7, 0.3], (4, 1, 1)), np.zeros((4, 4, 1, 1, 1, 1))
    two[0, 0] = 2.0
    return encode(pb.PBHamiltonian(one, two))


def matrix(encoding):
    return matrix_of(encoding.encoded_hamiltonian(), encoding.ordering)


def function_of(encoding, function):
    energies, vectors = np.linalg.eigh(matrix(encoding))
    return vectors * function(energies) @ vectors.conj().T


def vector(state):
    return pb.simulate(state).amplitudes("system")


def random_sum(seed, ordering="spin-major"):
    return DeterminantSum.from_vector(2, random_state(6, seed), TWO_ELECTRONS, ordering=ordering)


def singlet_and_triplet(ordering="spin-major"):
    triplet = [DeterminantSum.triplet(2, 2, m=m, ordering=ordering) for m in (-1, 0, 1)]
    return DeterminantSum.determinant(2, [0], [0], ordering=ordering), triplet


def success(measurement):
    return pb.simulate(measurement).probabilities("success")[1]


def window_distribution(cosines, weights, steps, bits):
    """Phase estimation's outcomes, by a Fourier transform of the window for each level."""
    j = np.arange(2 * steps)
    window = np.sin(np.pi * (j + 1) / (2 * steps + 1))
    window /= np.linalg.norm(window)
    angles = np.arccos(np.clip(cosines, -1, 1))
    kicked = window * np.exp(1j * np.outer([*angles, *-angles], j))
    return np.tile(weights, 2) / 2 @ abs(np.fft.fft(kicked, 2**bits, norm="ortho")) ** 2
