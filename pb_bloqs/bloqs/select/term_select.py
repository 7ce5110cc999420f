"""What all SELECT circuits share: a table with one row for each term of each leaf."""

from __future__ import annotations

import abc
from typing import Self

import attrs
from qualtran import Bloq, Signature
from qualtran.symbolics import SymbolicInt

from pb_bloqs.bloqs.elements.phase_gradient import checked_angle_bits
from pb_bloqs.bloqs.framework.circuit_bloq import ControllableBloq, registers
from pb_bloqs.bloqs.framework.sizes import canonical, total
from pb_bloqs.bloqs.lookup import tables
from pb_bloqs.bloqs.lookup.table_lookup import TableLookup
from pb_bloqs.bloqs.ordering import checked_ordering
from pb_bloqs.factorization.leaves import Leaf


@attrs.frozen(cache_hash=True, kw_only=True)
class TermSelect(ControllableBloq):
    """A self-inverse circuit whose block at `spin` = 0 is the term of `row`, at norm one.

    Registers:
        row: Which term.
        spin: Qubits that the circuit itself spreads over the term's Majorana products.
        system: The 2N spin orbitals.
        phase_gradient: A `PhaseGradient`, returned as it came.
    """

    _label = "SELECT"

    n_orbitals: SymbolicInt = attrs.field(converter=canonical)
    n_rows: SymbolicInt = attrs.field(converter=canonical)
    angle_bits: SymbolicInt = attrs.field(converter=checked_angle_bits)
    ordering: str = attrs.field(converter=checked_ordering)
    table: tables.Bits | None = tables.table_field()
    max_workspace: int | None = None

    @property
    @abc.abstractmethod
    def spin_bitsize(self) -> int: ...

    @property
    @abc.abstractmethod
    def _fields(self) -> dict[str, SymbolicInt]:
        """The names and widths of the parts of a row."""

    @abc.abstractmethod
    def with_terms(self, terms: Leaf) -> Self:
        """With tables for these terms. Of each eigenvalue only the sign is used."""

    @abc.abstractmethod
    def terms(self) -> Leaf:
        """The terms that the tables give, each with norm one."""

    @property
    def lookup(self) -> TableLookup:
        width = total(*self._fields.values())
        return TableLookup(self.n_rows, width, self.table, self.max_workspace)

    @property
    def lookups(self) -> list[TableLookup]:
        return [self.lookup]

    @property
    def _registers(self) -> Signature:
        return registers(
            row=self.lookup.address_bits,
            spin=self.spin_bitsize,
            system=2 * self.n_orbitals,
            phase_gradient=self.angle_bits,
        )

    def _packed(self, columns: dict[str, tables.Bits]) -> tables.Bits:
        present = [columns[name] for name, width in self._fields.items() if width]
        return tables.pack(int(self.n_rows), *present)

    def _columns(self) -> dict[str, tables.Bits]:
        assert self.table is not None
        return tables.unpack(self.table, self._fields)

    def adjoint(self) -> Bloq:
        return self
