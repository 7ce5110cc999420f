"""The double-factorized block encoding, and its one- and two-body parts by themselves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from qualtran.bloqs.basic_gates import ZGate
from qualtran.symbolics import SymbolicInt, is_symbolic, smin

from pb_bloqs.bloqs.elements.chebyshev_qubitization import ChebyshevQubitization
from pb_bloqs.bloqs.elements.phase_gradient import ROTATION_ERROR
from pb_bloqs.bloqs.encodings.hamiltonian_encoding import HamiltonianEncoding
from pb_bloqs.bloqs.encodings.leaf_encoding import LeafEncoding
from pb_bloqs.bloqs.encodings.weighted_terms import Floats, WeightedTerms, take
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.sizes import index_bits, total
from pb_bloqs.bloqs.lookup import tables
from pb_bloqs.bloqs.lookup.table_lookup import TableLookup
from pb_bloqs.bloqs.prepare.alias_prepare import AliasPrepare, RowPrepare
from pb_bloqs.bloqs.select.choice import most_terms
from pb_bloqs.bloqs.select.term_select import TermSelect
from pb_bloqs.factorization.assemble import assemble_hamiltonian
from pb_bloqs.factorization.double_factorization import DoubleFactorization
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian


@attrs.frozen(eq=False)
class _Decoded:
    """What the tables of PREPARE say: for each leaf, its odds, sign, kind, rows and their odds."""

    leaf_odds: Floats
    signs: ArrayLike
    linear: ArrayLike
    starts: ArrayLike
    odds: Sequence[Floats]


@attrs.frozen(cache_hash=True, kw_only=True)
class _LeafSum(HamiltonianEncoding):
    """Draws a leaf and applies a Chebyshev polynomial of it.

    With no two-body leaf there is nothing to draw or square, and it draws a term directly.
    """

    first_alias: tables.Bits | None = tables.table_field()
    leaf_records: tables.Bits | None = tables.table_field()
    row_alias: tables.Bits | None = tables.table_field()
    rows: tables.Bits | None = tables.table_field()
    partners: tables.Bits | None = tables.table_field()

    @property
    def _draws_leaves(self) -> bool:
        return self._has_two_body and self.n_leaves != 0

    @cached_property
    def _leaf_capacity(self) -> SymbolicInt:
        return total(most_terms(self.scheme, self.spin_terms, self.n_orbitals))

    @cached_property
    def _n_rows(self) -> SymbolicInt:
        """The one-body leaf counts as full, so that sizes alone fix the cost."""
        if not self._draws_leaves:
            return _at_least_two(self._leaf_capacity)
        return _at_least_two(self._n_terms + self._leaf_capacity * int(self._has_one_body))

    @cached_property
    def _first_prepare(self) -> AliasPrepare:
        n_items = self._leaf_lookup.n_rows if self._draws_leaves else self._n_rows
        return AliasPrepare(
            index_bits=index_bits(n_items),
            keep_bits=self.keep_bits,
            table=self.first_alias,
            max_workspace=self.max_workspace,
        )

    @cached_property
    def _leaf_fields(self) -> dict[str, SymbolicInt]:
        leaf = total(*self._row_prepare.leaf_fields.values())
        return {"leaf": leaf, "negative": 1, "linear": int(self._has_one_body)}

    @cached_property
    def _leaf_lookup(self) -> TableLookup:
        n_rows = _at_least_two(self.n_leaves + int(self._has_one_body))
        width = total(*self._leaf_fields.values())
        return TableLookup(n_rows, width, self.leaf_records, self.max_workspace)

    @cached_property
    def _row_prepare(self) -> RowPrepare:
        capacity = self._leaf_capacity
        return RowPrepare(
            n_rows=self._n_rows,
            index_bits=index_bits(capacity if self._has_one_body else smin(capacity, self._n_rows)),
            keep_bits=self.keep_bits,
            table=self.row_alias,
            max_workspace=self.max_workspace,
        )

    @cached_property
    def _select(self) -> TermSelect:
        return self._make_select(self._n_rows, table=self.rows, partners=self.partners)

    @cached_property
    def _polynomial(self) -> ChebyshevQubitization:
        leaf = LeafEncoding(self._row_prepare, self._select)
        return ChebyshevQubitization(leaf, switchable=self._has_one_body)

    @property
    def _lookups(self) -> Sequence[TableLookup]:
        leaves = [self._leaf_lookup, self._row_prepare.lookup] if self._draws_leaves else []
        return [self._first_prepare.lookup, *leaves, *self._select.lookups]

    @cached_property
    def _ancillas(self) -> dict[str, SymbolicInt]:
        inner = (
            self._polynomial.ancilla_bitsize if self._draws_leaves else self._select.spin_bitsize
        )
        return {"index": self._first_prepare.index_bits, "uniform": self.keep_bits, "inner": inner}

    @property
    def ancilla_bitsize(self) -> SymbolicInt:
        return total(*self._ancillas.values())

    def _build_with_gradient(self, circuit: Circuit) -> None:
        with circuit.parts("ancilla", **self._ancillas), circuit.around(self._first_prepare):
            if not self._draws_leaves:
                wires = {"row": "index", "spin": "inner", "phase_gradient": "resource"}
                circuit.add(self._select, when=self._control, **wires)
                return
            with (
                circuit.around(self._leaf_lookup, address="index"),
                circuit.parts("entry", **self._leaf_fields),
            ):
                circuit.add(ZGate(), q="negative", when=self._control)
                circuit.add(self._polynomial, ancilla="inner", when=self._control)

    def _with_tables(self, df: DoubleFactorization) -> Self:
        exact = WeightedTerms.of(df, one_body=self._has_one_body, two_body=self._has_two_body)
        select = self._select.with_terms(exact.terms)
        filled = {"rows": select.table, "partners": getattr(select, "partners", None)}
        if self._draws_leaves:
            flags = [exact.signs < 0, exact.linear][: 1 + self._has_one_body]
            records = self._row_prepare.leaf_columns(exact.lengths)
            records += [tables.to_bits(flag, 1) for flag in flags]
            filled["first_alias"] = self._first_prepare.table_for(exact.weights)
            filled["leaf_records"] = tables.pack(int(self._leaf_lookup.n_rows), *records)
            filled["row_alias"] = self._row_prepare.table_for(exact.odds)
        else:
            filled["first_alias"] = self._first_prepare.table_for(exact.odds[0])
        encoding = attrs.evolve(self, **filled)  # type: ignore[arg-type]
        return attrs.evolve(encoding, epsilon=encoding._rounding_bound(exact))

    def _rounding_bound(self, exact: WeightedTerms) -> float:
        decoded = self._decode()
        odds = [odds[:length] for odds, length in zip(decoded.odds, exact.lengths, strict=False)]
        bound = exact.rounding(leaf_odds=decoded.leaf_odds, odds=odds, terms=self._select.terms())
        gradient_synthesis = 2 * int(self.angle_bits) * ROTATION_ERROR * exact.alpha
        return bound.total + gradient_synthesis

    def _decode(self) -> _Decoded:
        if self.rows is None:
            raise ValueError(
                "An encoding made from sizes has no tables, so encodes no Hamiltonian."
            )
        first_odds = self._first_prepare.probabilities()
        if not self._draws_leaves:
            return _Decoded(np.ones(1), [1], [True], [0], [first_odds[: int(self._n_rows)]])
        assert self.leaf_records is not None
        fields = self._row_prepare.leaf_fields | {"negative": 1, "linear": int(self._has_one_body)}
        records = tables.unpack(self.leaf_records, fields)
        starts, lasts, _, negative, linear = map(tables.to_integer, records.values())
        odds = list(map(self._row_prepare.probabilities, starts, lasts))
        return _Decoded(first_odds[: len(starts)], 1 - 2 * negative, linear == 1, starts, odds)

    def encoded_hamiltonian(self) -> PBHamiltonian:
        decoded, terms = self._decode(), self._select.terms()
        offset, squared, coefficients = self.offset, [], []
        one_body = np.zeros((4, int(self.n_orbitals), int(self.n_orbitals)), complex)
        for leaf_odds, sign, linear, start, odds in zip(
            *attrs.astuple(decoded, recurse=False), strict=True
        ):
            rows = take(terms, slice(start, start + len(odds)))
            leaf = attrs.evolve(rows, eigenvalues=rows.eigenvalues * odds)
            weight = float(self.alpha) * leaf_odds * sign
            if linear:
                one_body += weight * leaf.components()
            elif weight:
                offset -= weight
                squared.append(leaf)
                coefficients.append(4 * weight)
        return assemble_hamiltonian(offset, one_body, squared, coefficients, self.n_electrons)


@attrs.frozen(cache_hash=True, kw_only=True)
class PBDoubleFactorized(_LeafSum):
    """The self-inverse block encoding of a double-factorized Pauli-Breit Hamiltonian.

        H = offset + T̃ + ¼ Σ_m s_m α_m² T₂(L̃_m / α_m),        α = α_T + ¼ Σ_m α_m²

    The one-body part T̃ is one more leaf that skips the second half of T₂, so SELECT runs twice.
    Make one with `from_hamiltonian`, `from_factorization` or `from_sizes`.

    Registers:
        system: The 2N spin orbitals, in the Jordan-Wigner `ordering`.
        ancilla: Zero going in, and projected on zero coming out.
        resource: The `PhaseGradient`, if `shared_gradient` is set.

    References:
        E. Zak, [arXiv:2601.18898](https://arxiv.org/abs/2601.18898).
        J. Lee et al., [arXiv:2011.03494](https://arxiv.org/abs/2011.03494), appendix C.
    """


@attrs.frozen(cache_hash=True, kw_only=True)
class PBOneBody(_LeafSum):
    """The block encoding of offset + T̃: the one-body terms, and those that factorizing leaves.

    Its registers and constructors are those of `PBDoubleFactorized`.
    """

    _has_two_body = False
    _label = "B[T]"


@attrs.frozen(cache_hash=True, kw_only=True)
class PBTwoBody(_LeafSum):
    """The block encoding of ¼ Σ_m s_m α_m² T₂(L̃_m / α_m): all that `PBOneBody` leaves out.

    Its registers and constructors are those of `PBDoubleFactorized`.
    """

    _has_one_body = False
    _label = "B[V]"


def _at_least_two(n_rows: SymbolicInt) -> SymbolicInt:
    """A table has an address bit, so two rows."""
    return total(n_rows) if is_symbolic(total(n_rows)) else max(total(n_rows), 2)
