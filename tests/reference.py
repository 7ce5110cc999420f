"""Random tensors, and Fock-space matrices built with no code from the package."""

import functools

import numpy as np

PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def random_tensors(n_orbitals, seed):
    """Complex h and g with both signs and all 16 spin blocks, and no time-reversal symmetry."""
    rng = np.random.default_rng(seed)

    def complex_normal(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    h = complex_normal(4, n_orbitals, n_orbitals)
    g = complex_normal(4, 4, *[n_orbitals] * 4)
    g = g + g.transpose(1, 0, 4, 5, 2, 3)
    return (h + h.conj().swapaxes(1, 2)) / 2, (g + g.conj().transpose(0, 1, 3, 2, 5, 4)) / 8


def random_spin_free_tensors(n_orbitals, seed):
    """Real h and an indefinite g with eight-fold symmetry."""
    h, g = random_tensors(n_orbitals, seed)
    return h[0].real, g[0, 0].real + g[0, 0].real.swapaxes(0, 1)


def annihilators(n_orbitals, ordering="spin-major"):
    """Jordan-Wigner matrices a[p, σ]. Mode 0 is the most significant qubit."""
    n_modes = 2 * n_orbitals
    lower = np.array([[0, 1], [0, 0]])
    modes = np.array(
        [
            functools.reduce(np.kron, [PAULIS[3]] * j + [lower] + [PAULIS[0]] * (n_modes - j - 1))
            for j in range(n_modes)
        ]
    )
    if ordering == "spin-major":
        return modes.reshape(2, n_orbitals, *modes.shape[1:]).swapaxes(0, 1)
    return modes.reshape(n_orbitals, 2, *modes.shape[1:])


def fock_matrix(h, g, constant=0.0, ordering="spin-major"):
    """The dense matrix of the (4,N,N) and (4,4,N,N,N,N) tensors, for up to four orbitals."""
    a = annihilators(h.shape[-1], ordering)
    one = np.einsum("mpq,mab,paji,qbjk->ik", h, PAULIS, a.conj(), a, optimize=True)
    pairs = np.einsum("sdij,qbjk->sdqbik", a, a, optimize=True)
    spin_g = np.einsum("mnpqrs,mab,ncd->rcpasdqb", g, PAULIS, PAULIS, optimize=True)
    two = np.tensordot(pairs.conj(), np.tensordot(spin_g, pairs, 4), [range(5), range(5)])
    return constant * np.eye(len(one)) + one + two / 2


def matrix_of(hamiltonian, ordering="spin-major"):
    return fock_matrix(hamiltonian.one_body, hamiltonian.two_body, hamiltonian.constant, ordering)


def sector(matrix, n_electrons):
    """The block of a Fock-space matrix at one electron number."""
    states = [state for state in range(len(matrix)) if state.bit_count() == n_electrons]
    return matrix[np.ix_(states, states)]
