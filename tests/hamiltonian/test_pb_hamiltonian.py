import pickle

import numpy as np
import openfermion
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pb_bloqs import PBHamiltonian
from tests.reference import fock_matrix, matrix_of, random_spin_free_tensors, random_tensors


@given(st.integers(1, 4), st.integers(0, 1000))
def test_packing_keeps_every_entry(n, seed):
    h, g = random_tensors(n, seed)
    ham = PBHamiltonian(h, g)
    np.testing.assert_allclose(ham.one_body, h, atol=1e-14)
    np.testing.assert_allclose(ham.two_body, g, atol=1e-14)
    again = PBHamiltonian.from_spin_orbitals(*ham.to_spin_orbitals())
    np.testing.assert_allclose(again.one_body, h, atol=1e-14)
    np.testing.assert_allclose(again.two_body, g, atol=1e-14)


def test_spin_orbital_tensors_give_openfermions_matrix():
    h, g = random_tensors(2, seed=1)
    one, two = PBHamiltonian(h, g).to_spin_orbitals()
    operator = openfermion.InteractionOperator(0.3, one, two.transpose(0, 2, 3, 1) / 2)
    expected = openfermion.get_sparse_operator(operator).toarray()
    np.testing.assert_allclose(fock_matrix(h, g, 0.3, "orbital-major"), expected, atol=1e-12)


def test_spin_free_integrals_take_one_real_block():
    ham = PBHamiltonian(*random_spin_free_tensors(4, seed=0))
    assert [block.shape for block in ham.blocks.values()] == [(10, 10)]
    assert ham.is_spin_free


def test_spin_free_and_spin_dependent_parts_add_up():
    h, g = random_tensors(2, seed=2)
    ham = PBHamiltonian(h, g, 1.5, 2)
    np.testing.assert_allclose(
        matrix_of(ham.spin_free()), matrix_of(PBHamiltonian(h[0], g[0, 0], 1.5)), atol=1e-12
    )
    parts = matrix_of(ham.spin_free()) + matrix_of(ham.spin_dependent())
    np.testing.assert_allclose(parts, matrix_of(ham), atol=1e-12)


def test_a_tensor_without_electron_exchange_symmetry_keeps_its_operator():
    h, g = random_tensors(2, seed=3)
    g[0, 1:] = 0
    np.testing.assert_allclose(matrix_of(PBHamiltonian(h, g)), fock_matrix(h, g), atol=1e-12)


def test_it_is_independent_of_its_input_and_pickles():
    h, g = random_tensors(2, seed=4)
    ham = PBHamiltonian(h, g)
    expected = fock_matrix(h, g)
    h[:], g[:] = 0, 0
    np.testing.assert_allclose(matrix_of(pickle.loads(pickle.dumps(ham))), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.zeros((2, 3)),), "shape"),
        ((np.zeros((0, 0)),), "shape"),
        ((np.eye(2), np.zeros((3,) * 4)), "shape"),
        (([[1, 2], [3]],), "shape"),
        (([["a"]],), "numbers"),
        ((np.full((2, 2), np.nan),), "NaN"),
        ((np.eye(2), np.full((2,) * 4, np.inf)), "NaN or infinity"),
        (([[0, 1j], [1j, 0]],), "not Hermitian"),
        ((np.eye(2), 1j * np.ones((2,) * 4)), "not Hermitian"),
        ((np.eye(2), np.arange(16).reshape((2,) * 4)), "not Hermitian"),
        ((np.eye(2), None, 1j), "constant"),
        ((np.eye(2), None, np.nan), "constant"),
        ((np.eye(2), None, 0, 5), "n_electrons"),
        ((np.eye(2), None, 0, 1.5), "n_electrons"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        PBHamiltonian(*arguments)


def test_an_odd_number_of_spin_orbitals_is_refused():
    with pytest.raises(ValueError, match="even number of spin orbitals"):
        PBHamiltonian.from_spin_orbitals(np.eye(3), np.zeros((3,) * 4))
