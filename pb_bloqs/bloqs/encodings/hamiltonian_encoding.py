"""The sizes, options and constructors that every encoding of a factorized Hamiltonian shares."""

from __future__ import annotations

import abc
import bisect
import inspect
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import sympy
from qualtran.symbolics import SymbolicFloat, SymbolicInt, is_symbolic

from pb_bloqs._checks import require_choice, require_integer, require_positive
from pb_bloqs.bloqs.elements.phase_gradient import PhaseGradient, checked_angle_bits
from pb_bloqs.bloqs.encodings import bits
from pb_bloqs.bloqs.encodings.weighted_terms import WeightedTerms
from pb_bloqs.bloqs.framework.block_encoding import SelfInverseEncoding
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.sizes import canonical, plain_number, require_size
from pb_bloqs.bloqs.lookup.plan import efficient_plans
from pb_bloqs.bloqs.lookup.table_lookup import TableLookup
from pb_bloqs.bloqs.ordering import checked_ordering
from pb_bloqs.bloqs.prepare.alias import checked_keep_bits
from pb_bloqs.bloqs.select.choice import SELECTS, make_select, pairs_are_few, spin_terms_of
from pb_bloqs.bloqs.select.majorana_select import SPIN_TERMS
from pb_bloqs.bloqs.select.term_select import TermSelect
from pb_bloqs.bloqs.walk import CHEMICAL_ACCURACY, phase_estimation_qubits, walk_steps
from pb_bloqs.factorization.double_factorization import DoubleFactorization
from pb_bloqs.factorization.factorize import factorize
from pb_bloqs.factorization.terms import SCHEMES
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian

# The part of the energy error that rounding the weights may take, and rounding the angles too.
_ROUNDING_SHARE = 1 / 32


@attrs.frozen(cache_hash=True, kw_only=True)
class HamiltonianEncoding(SelfInverseEncoding):
    """A block encoding U of a Hamiltonian: offset + alpha·⟨0|U|0⟩ = `encoded_hamiltonian()`.

    Make one with `from_hamiltonian`, `from_factorization` or `from_sizes`. Its cost depends on its
    `sizes` alone.

    Attributes:
        alpha: The normalisation, in hartree.
        offset: The constant that is left out of the circuit.
        epsilon: A bound on the operator norm of what rounding to the tables changed.
        n_electrons: The Hamiltonian's electron number, if known.
        fixed_electrons: The one electron number at which a shifted factorization holds, or None.
        max_workspace: The limit on each lookup's workspace that `within_qubits` found, or None.
    """

    _has_one_body: ClassVar[bool] = True
    _has_two_body: ClassVar[bool] = True
    _label = "B[H]"

    n_orbitals: SymbolicInt = attrs.field(converter=canonical)
    n_leaves: SymbolicInt = attrs.field(converter=canonical)
    n_vectors: SymbolicInt = attrs.field(converter=canonical)
    n_paired: SymbolicInt = attrs.field(converter=canonical)
    keep_bits: SymbolicInt = attrs.field(converter=checked_keep_bits)
    angle_bits: SymbolicInt = attrs.field(converter=checked_angle_bits)
    spin_terms: str
    scheme: str
    select: str
    ordering: str = attrs.field(converter=checked_ordering)
    alpha: SymbolicFloat
    offset: float = 0.0
    epsilon: SymbolicFloat = sympy.Symbol("epsilon")
    n_electrons: int | None = None
    fixed_electrons: int | None = None
    max_workspace: int | None = None
    shared_gradient: bool = attrs.field(default=False, converter=bool)

    def __attrs_post_init__(self) -> None:
        require_size("n_orbitals", self.n_orbitals, 1)
        for name in ("n_leaves", "n_vectors", "n_paired"):
            require_size(name, getattr(self, name), 0)
        require_choice("spin_terms", self.spin_terms, SPIN_TERMS)
        require_choice("scheme", self.scheme, SCHEMES)
        require_choice("select", self.select, SELECTS)

    @classmethod
    def from_hamiltonian(cls, ham: PBHamiltonian, **options: Any) -> Self:
        """Factorize and encode. Each option goes to `factorize` or to `from_factorization`."""
        names = inspect.signature(factorize).parameters.keys() & options.keys()
        df = factorize(ham, **{name: options.pop(name) for name in names})
        return cls.from_factorization(df, **options)

    @classmethod
    def from_factorization(
        cls,
        df: DoubleFactorization,
        keep_bits: int | None = None,
        angle_bits: int | None = None,
        ordering: str = "spin-major",
        *,
        select: str = "spin-swap",
        shared_gradient: bool = False,
        max_qubits: int | None = None,
        energy_error: float = CHEMICAL_ACCURACY,
    ) -> Self:
        """Round a factorization into the circuit's tables.

        Args:
            df: What `factorize` returned.
            keep_bits: The precision of the weights. By default, the fewest bits that bound their
                error by energy_error/32 and keep the spin terms to 0.2%.
            angle_bits: The width of the phase gradient, with the same default.
            ordering: "spin-major" or "orbital-major".
            select: "spin-swap", or "direct" to rotate both spin registers.
            shared_gradient: Take the phase gradient as the register `resource`, for an algorithm
                that prepares it once. Otherwise each call prepares its own.
            max_qubits: See `within_qubits`.
            energy_error: The error in hartree that the bits and `max_qubits` are chosen for.
        """
        if not isinstance(df, DoubleFactorization):
            raise ValueError(f"Expected what factorize returns, not a {type(df).__name__}.")
        budget = require_positive("energy_error", energy_error) * _ROUNDING_SHARE
        terms = WeightedTerms.of(df, one_body=cls._has_one_body, two_body=cls._has_two_body)
        counts = ("n_leaves", "n_vectors", "n_paired")
        outline = cls(
            n_orbitals=df.n_orbitals,
            **{name: getattr(df, name) * cls._has_two_body for name in counts},
            keep_bits=bits.fewest_keep_bits(terms, budget) if keep_bits is None else keep_bits,
            angle_bits=3 if angle_bits is None else angle_bits,
            spin_terms=spin_terms_of(terms.leaves, terms.linear, select),
            scheme=df.scheme,
            select=select,
            ordering=ordering,
            alpha=terms.alpha,
            offset=float(df.offset) * cls._has_one_body,
            n_electrons=df.n_electrons,
            fixed_electrons=df.fixed_electrons,
            shared_gradient=shared_gradient,
        )
        if is_symbolic(outline.keep_bits, outline.angle_bits):
            raise ValueError("Tables need keep_bits and angle_bits as numbers. Use from_sizes.")
        if keep_bits is not None:
            bits.warn_if_spin_is_lost(terms, int(keep_bits))
        n_rows = max(int(terms.lengths.sum()), 2)
        if angle_bits is None:
            fewest = bits.fewest_angle_bits(terms, outline._make_select(n_rows), budget)
            outline = attrs.evolve(outline, angle_bits=fewest)
        if outline.spin_terms == "few-pairs" and not pairs_are_few(outline._make_select(n_rows)):
            outline = attrs.evolve(outline, spin_terms="all")
        return outline._with_tables(df).within_qubits(max_qubits, energy_error)

    @classmethod
    def from_sizes(
        cls,
        n_orbitals: SymbolicInt,
        n_leaves: SymbolicInt,
        n_vectors: SymbolicInt,
        n_paired: SymbolicInt = 0,
        *,
        keep_bits: SymbolicInt,
        angle_bits: SymbolicInt,
        alpha: SymbolicFloat = sympy.Symbol("alpha"),  # noqa: B008
        spin_terms: str | None = None,
        scheme: str = "pauli",
        select: str = "spin-swap",
        ordering: str = "spin-major",
        shared_gradient: bool = False,
        max_qubits: int | None = None,
        energy_error: float = CHEMICAL_ACCURACY,
    ) -> Self:
        """The same circuit with empty tables, for costs. Sizes are integers or sympy expressions.

        Symbolic costs hold from two orbitals and one leaf up.

        Args:
            n_orbitals: The spatial orbitals.
            n_leaves: The two-body leaves.
            n_vectors: Their vectors. A pair counts as two.
            n_paired: How many of those vectors are in pairs.
            spin_terms: Where spin enters: "none", only in the "one-body" part, or anywhere with
                "few-pairs" or with rows that "all" have room for a pair. By default "all" if there
                are pairs, else "none".
        """
        if not is_symbolic(alpha := plain_number(alpha)):
            alpha = require_positive("alpha", alpha)
        encoding = cls(
            n_orbitals=n_orbitals,
            n_leaves=n_leaves,
            n_vectors=n_vectors,
            n_paired=n_paired,
            keep_bits=keep_bits,
            angle_bits=angle_bits,
            spin_terms=("none" if n_paired == 0 else "all") if spin_terms is None else spin_terms,
            scheme=scheme,
            select=select,
            ordering=ordering,
            alpha=alpha,
            shared_gradient=shared_gradient,
        )
        encoding._check_sizes_agree()
        return encoding.within_qubits(max_qubits, energy_error)

    @property
    def sizes(self) -> dict[str, Any]:
        """The arguments with which `from_sizes` gives this circuit, lookup limits aside."""
        names = inspect.signature(self.from_sizes).parameters
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    @abc.abstractmethod
    def encoded_hamiltonian(self) -> PBHamiltonian:
        """Exactly offset + alpha·⟨0|U|0⟩, read back from the rounded tables."""

    @property
    def system_bitsize(self) -> SymbolicInt:
        return canonical(2 * self.n_orbitals)

    @property
    def resource_bitsize(self) -> SymbolicInt:
        return self.angle_bits if self.shared_gradient else 0

    def with_shared_gradient(self, shared: bool = True) -> Self:
        """The same encoding, with the phase gradient as its `resource`."""
        return (
            self if shared == self.shared_gradient else attrs.evolve(self, shared_gradient=shared)
        )

    def within_qubits(
        self, max_qubits: int | None, energy_error: float = CHEMICAL_ACCURACY
    ) -> Self:
        """With the lookups of fewest Toffolis for which phase estimation fits in `max_qubits`.

        That counts all workspace, and the phase register for `energy_error`. With None, lookups
        are the cheapest but for those that need many qubits to save few Toffolis.
        """
        if max_qubits is None:
            return self if self.max_workspace is None else attrs.evolve(self, max_workspace=None)
        require_integer("max_qubits", max_qubits, 1)
        variants = self._lookup_variants()
        steps = walk_steps(self.alpha, energy_error)

        def qubits(variant: HamiltonianEncoding) -> SymbolicInt:
            plain = attrs.evolve(variant, shared_gradient=True, is_controlled=False)
            return phase_estimation_qubits(plain, steps)

        n_fitting = bisect.bisect_right(variants, max_qubits, key=qubits)
        if n_fitting == 0:
            raise ValueError(
                f"max_qubits={max_qubits} is too few: the narrowest circuit for this Hamiltonian "
                f"needs {qubits(variants[0])} qubits."
            )
        return variants[n_fitting - 1]

    def _lookup_variants(self) -> list[Self]:
        """This encoding at each limit on the workspace that changes a lookup, narrowest first."""
        if is_symbolic(*self.sizes.values()):
            raise ValueError(
                "Trading qubits for Toffolis needs every size, and alpha, as a number."
            )
        plans = [efficient_plans(lookup.n_rows, lookup.width) for lookup in self._lookups]
        limits = sorted({0, *(plan.workspace for each in plans for plan in each[1:])})
        return [attrs.evolve(self, max_workspace=limit) for limit in limits]

    def _check_sizes_agree(self) -> None:
        has_room = self.scheme == "pauli" and self.spin_terms in ("few-pairs", "all")
        if self.n_paired != 0 and not has_room:
            raise ValueError('Paired vectors need scheme="pauli", and "few-pairs" or "all".')
        if is_symbolic(self.n_leaves, self.n_vectors, self.n_paired):
            return
        if self.n_paired > self.n_vectors:
            raise ValueError(f"n_paired={self.n_paired} is more than n_vectors={self.n_vectors}.")
        if self._n_terms < self.n_leaves or (self.n_vectors and not self.n_leaves):
            raise ValueError(
                f"n_leaves={self.n_leaves} cannot hold {self._n_terms} terms: each leaf has a term "
                "or more, and each term a leaf."
            )

    @cached_property
    def _n_terms(self) -> SymbolicInt:
        return canonical(self.n_vectors - self.n_paired // 2)

    def _make_select(self, n_rows: SymbolicInt, **tables: Any) -> TermSelect:
        return make_select(
            self.scheme,
            self.select,
            self.spin_terms,
            self.n_paired // 2,
            n_orbitals=self.n_orbitals,
            n_rows=n_rows,
            angle_bits=self.angle_bits,
            ordering=self.ordering,
            max_workspace=self.max_workspace,
            **tables,
        )

    def _build(self, circuit: Circuit) -> None:
        with circuit.computing() as gradient:
            if not self.shared_gradient:
                circuit.add(PhaseGradient(self.angle_bits), phase_gradient="resource")
        self._build_with_gradient(circuit)
        circuit.undo(gradient)

    @abc.abstractmethod
    def _build_with_gradient(self, circuit: Circuit) -> None:
        """Write the circuit, given the phase gradient on the wire `resource`."""

    @abc.abstractmethod
    def _with_tables(self, df: DoubleFactorization) -> Self:
        """With its tables filled, and `epsilon` set."""

    @property
    @abc.abstractmethod
    def _lookups(self) -> Sequence[TableLookup]:
        """The lookups that `max_workspace` governs."""
