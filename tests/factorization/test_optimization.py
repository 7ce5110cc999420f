import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pb_bloqs.factorization.factorize import factorize
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from tests.factorization.helpers import (
    EXACT,
    SCHEMES,
    assert_identical,
    defined_matrix,
    oxygen,
    random_hamiltonian,
    true_errors,
)
from tests.reference import matrix_of, sector

cases = given(
    seed=st.integers(0, 10**6),
    n_orbitals=st.integers(1, 3),
    filling=st.floats(0, 1),
    scheme=st.sampled_from(SCHEMES),
)


@cases
def test_the_operator_is_unchanged_at_its_electron_number(seed, n_orbitals, filling, scheme):
    electrons = round(2 * n_orbitals * filling)
    ham = random_hamiltonian(n_orbitals, seed, electrons)
    df = factorize(ham, optimize=True, scheme=scheme, steps=15, **EXACT)
    assert df.fixed_electrons == electrons
    assert df.alpha < factorize(ham, scheme=scheme, **EXACT).alpha
    exact = matrix_of(ham)
    np.testing.assert_allclose(sector(defined_matrix(df) - exact, electrons), 0, atol=1e-10)
    np.testing.assert_allclose(matrix_of(df.to_hamiltonian()), exact, atol=1e-10)


@cases
def test_truncated_results_are_consistent_and_never_worse(seed, n_orbitals, filling, scheme):
    electrons = round(2 * n_orbitals * filling)
    ham = random_hamiltonian(n_orbitals, seed, electrons, spin_scale=0.1)
    settings = {"threshold": 3.0, "spin_tolerance": 0.5, "scheme": scheme, "refit": False}
    df = factorize(ham, optimize=True, steps=10, **settings)
    assert df.alpha <= factorize(ham, **settings).alpha
    change = defined_matrix(df) - matrix_of(df.to_hamiltonian())
    np.testing.assert_allclose(sector(change, electrons), 0, atol=1e-10)
    np.testing.assert_allclose([e.absolute for _, e in df.errors], true_errors(df, ham), atol=1e-11)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("electrons", [1, 4, 7])
def test_a_function_of_the_electron_number_costs_nothing(electrons, scheme):
    identity = np.eye(4)
    ham = PBHamiltonian(-2 * identity, np.multiply.outer(identity, identity), 0.0, electrons)
    df = factorize(ham, optimize=True, scheme=scheme)
    assert df.alpha < 1e-12
    assert df.offset == pytest.approx(electrons * (electrons - 1) / 2 - 2 * electrons)


def test_mixing_finds_the_local_leaves_of_a_rotated_hubbard_model():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    g = 4 * np.einsum("pi,qi,ri,si->pqrs", basis, basis, basis, basis)
    ham = PBHamiltonian(np.zeros((5, 5)), g, 0.0, 5)
    assert factorize(ham).alpha > 15
    assert factorize(ham, optimize=True).alpha == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("electrons", [2, 6, 10])
def test_alpha_of_a_molecule_halves_at_any_filling(electrons):
    ham = oxygen().spin_free().with_electrons(electrons)
    assert factorize(ham, optimize=True).alpha < factorize(ham).alpha / 2


def test_the_plain_result_is_returned_if_nothing_is_gained():
    df = factorize(PBHamiltonian(np.diag([-1.0, 0.0, 1.0]), None, 0.0, 2), optimize=True)
    assert (df.alpha, df.optimize, df.fixed_electrons) == (2, True, None)


def test_the_seed_fixes_the_result():
    ham = random_hamiltonian(2, 0, n_electrons=3)
    first, again, other = (factorize(ham, optimize=True, steps=20, seed=s) for s in (1, 1, 2))
    assert_identical(first, again)
    assert first.alpha != other.alpha


def test_an_unknown_electron_number_is_refused():
    with pytest.raises(ValueError, match="n_electrons is unknown.*with_electrons"):
        factorize(random_hamiltonian(2, 0), optimize=True)
