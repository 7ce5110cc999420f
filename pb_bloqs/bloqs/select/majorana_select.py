"""SELECT for Pauli leaves: a product of two Majorana operators, each rotated by one chain."""

from __future__ import annotations

import abc
from typing import ClassVar, Self

import attrs
import numpy as np
from qualtran import Bloq, QAny
from qualtran.bloqs.arithmetic import Xor
from qualtran.bloqs.basic_gates import CNOT, GlobalPhase, Hadamard, SGate, TGate, XGate, ZGate
from qualtran.symbolics import SymbolicInt

from pb_bloqs.bloqs.elements.givens_chain import GivensChain
from pb_bloqs.bloqs.elements.pauli_prep import PauliPrep
from pb_bloqs.bloqs.elements.spin_swap_network import SpinSwapNetwork
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.sizes import canonical, index_bits
from pb_bloqs.bloqs.lookup import tables
from pb_bloqs.bloqs.lookup.table_lookup import TableLookup
from pb_bloqs.bloqs.ordering import SplitSpins
from pb_bloqs.bloqs.select import majorana_rows
from pb_bloqs.bloqs.select.majorana_rows import MajoranaRows
from pb_bloqs.bloqs.select.term_select import TermSelect
from pb_bloqs.factorization.leaves import Leaf, PauliLeaf

SPIN_TERMS = ("none", "one-body", "few-pairs", "all")


def most_pairs(n_orbitals: SymbolicInt) -> SymbolicInt:
    """The paired terms that one leaf can have."""
    return 4 * (n_orbitals // 2)


@attrs.frozen(cache_hash=True, kw_only=True)
class MajoranaSelect(TermSelect):
    """The products of `majorana_rows`.

    Args:
        spin_terms: "none" if every term is unpaired and spin-free. "all" if every row holds both
            chains. Otherwise a row holds one, and the few second chains that differ from it come
            from a short table.
        n_pairs: How many of those there are outside the one-body leaf.
        partners: That short table: the second chain's angles, XORed with the first's.
    """

    both_spins: ClassVar[bool]

    spin_terms: str = attrs.field(validator=attrs.validators.in_(SPIN_TERMS))
    n_pairs: SymbolicInt = attrs.field(default=0, converter=canonical)
    partners: tables.Bits | None = tables.table_field()

    @property
    def _has_spin(self) -> bool:
        return self.spin_terms != "none"

    @property
    def spin_bitsize(self) -> int:
        return 1 + self._has_spin

    def _chain(self, spin: str = "alpha") -> GivensChain:
        return GivensChain(self.n_orbitals, self.angle_bits, self.ordering, spin=spin)

    @property
    def _partner_lookup(self) -> TableLookup | None:
        n = self.n_orbitals
        if self.spin_terms in ("none", "all") or n == 1:
            return None
        n_rows = canonical(1 + self.n_pairs + most_pairs(n) + n * int(self.both_spins))
        return TableLookup(n_rows, self._chain().angles_bitsize, self.partners, self.max_workspace)

    @property
    def lookups(self) -> list[TableLookup]:
        return [lookup for lookup in (self.lookup, self._partner_lookup) if lookup]

    @property
    def _fields(self) -> dict[str, SymbolicInt]:
        angles, partner_lookup = self._chain().angles_bitsize, self._partner_lookup
        return {
            "negative": 1,
            "pauli": 2 * self._has_spin,
            "same_species": int(self._has_spin),
            "partner": index_bits(partner_lookup.n_rows) if partner_lookup else 0,
            "first": angles,
            "second": angles if self.spin_terms == "all" else 0,
        }

    def with_terms(self, terms: Leaf) -> Self:
        assert isinstance(terms, PauliLeaf)
        b = int(self.angle_bits)
        rows = majorana_rows.to_rows(terms, b, self.both_spins)
        widths = {"negative": 1, "pauli": 2, "same_species": 1, "first": b - 2, "second": b - 2}
        columns = dict(zip(widths, map(tables.to_bits, rows, widths.values()), strict=True))
        partners = None
        if lookup := self._partner_lookup:
            own = majorana_rows.needs_own_second_chain(terms, self.both_spins)
            columns["partner"] = tables.to_bits(own * own.cumsum(), int(lookup.address_bits))
            differences = np.pad((columns["first"] ^ columns["second"])[own], [(1, 0), (0, 0)])
            partners = tables.pack(int(lookup.n_rows), differences)
        return attrs.evolve(self, table=self._packed(columns), partners=partners)

    def terms(self) -> PauliLeaf:
        b, columns = int(self.angle_bits), self._columns()
        second = columns["second" if self.spin_terms == "all" else "first"]
        if lookup := self._partner_lookup:
            assert self.partners is not None
            differences = tables.unpack(self.partners, {"all": lookup.width})["all"]
            second = second ^ differences[tables.to_integer(columns["partner"])]
        rows = MajoranaRows(
            tables.to_integer(columns["negative"]) == 1,
            tables.to_integer(columns["pauli"]),
            tables.to_integer(columns["same_species"]) == 1,
            tables.from_bits(columns["first"], b - 2),
            tables.from_bits(second, b - 2),
        )
        return majorana_rows.to_terms(rows, b, self.both_spins)

    def _build(self, circuit: Circuit) -> None:
        with circuit.computing() as loading:
            circuit.add(self.lookup, address="row")
            circuit.split("entry", **self._fields)
            circuit.split("spin", sigma=1, species=int(self._has_spin))
            if self._has_spin:
                self._prepare_spins(circuit)
            else:
                circuit.add(Hadamard(), q="sigma")
        with circuit.computing() as first_frame:
            self._enter_first_frame(circuit)
        with circuit.computing() as second_frame:
            self._enter_second_frame(circuit, self._load_second_angles(circuit))
        self._apply_first_majorana(circuit, "rho" if self._has_spin else "sigma")
        circuit.undo(second_frame)
        self._apply_first_majorana(circuit, "sigma")
        self._apply_phase(circuit)
        circuit.undo(first_frame)
        circuit.undo(loading)

    def _prepare_spins(self, circuit: Circuit) -> None:
        circuit.allocate("rho")
        circuit.join("spins", ["sigma", "rho"])
        circuit.add(PauliPrep())
        circuit.split("spins", sigma=1, rho=1)
        # The average over exp(±iπN̂/4) keeps only what conserves the electron number.
        circuit.add(Hadamard(), q="species")
        _signed_layer(circuit, TGate(), "system", sign="species")

    def _load_second_angles(self, circuit: Circuit) -> str:
        if lookup := self._partner_lookup:
            circuit.add(lookup, address="partner", entry="second")
            circuit.add(Xor(QAny(lookup.width)), x="first", y="second")
        return "first" if self.spin_terms == "none" else "second"

    def _switch_species(self, circuit: Circuit, modes: str) -> None:
        """S† on each mode, which turns x = 0 into x = 1, unless the row says `same_species`."""
        if self._has_spin:
            circuit.each(TGate().adjoint(), modes)
            _signed_layer(circuit, TGate().adjoint(), modes, sign="same_species")
        else:
            circuit.each(SGate().adjoint(), modes)

    def _apply_phase(self, circuit: Circuit) -> None:
        if self.is_controlled:
            circuit.add(SGate(), q="ctrl")
        else:
            circuit.add(GlobalPhase(exponent=0.5))
        circuit.add(ZGate(), q="negative", when=self._control)
        if self._has_spin:
            with (
                circuit.parts("pauli", y_or_z=1, x_or_z=1),
                circuit.both(self._control, "sigma") as beta,
            ):
                circuit.add(ZGate(), q="y_or_z", when=beta)

    @abc.abstractmethod
    def _enter_first_frame(self, circuit: Circuit) -> None:
        """Rotate γ(u,σ,0) onto the first orbital."""

    @abc.abstractmethod
    def _enter_second_frame(self, circuit: Circuit, angles: str) -> None:
        """From there, rotate γ(w,ρ,x) onto the first orbital."""

    @abc.abstractmethod
    def _apply_first_majorana(self, circuit: Circuit, spin: str) -> None:
        """Apply a + a† of the first orbital, wherever the frame has put that spin."""


@attrs.frozen(cache_hash=True, kw_only=True)
class SpinSwapSelect(MajoranaSelect):
    """Swaps the spin that an operator acts on into the α register, and rotates only that."""

    both_spins = False

    @property
    def _swap(self) -> SpinSwapNetwork:
        return SpinSwapNetwork(self.n_orbitals, self.ordering)

    def _enter_first_frame(self, circuit: Circuit) -> None:
        circuit.add(self._swap, spin="sigma")
        circuit.add(self._chain().adjoint(), angles="first")

    def _enter_second_frame(self, circuit: Circuit, angles: str) -> None:
        if self._has_spin:
            with circuit.around(CNOT(), ctrl="sigma", target="rho"):
                circuit.add(self._swap, spin="rho")
        with circuit.around(SplitSpins(self.n_orbitals, self.ordering)):
            self._switch_species(circuit, "alpha")
        circuit.add(self._chain().adjoint(), angles=angles)

    def _apply_first_majorana(self, circuit: Circuit, spin: str) -> None:
        _flip_first(circuit, "system", when=self._control)


@attrs.frozen(cache_hash=True, kw_only=True)
class DirectSelect(MajoranaSelect):
    """Rotates both spin registers and picks the spin in the middle: the baseline with no swap.

    Only the middle is controlled by the spin. Controlling the rotations would double them again.
    """

    both_spins = True

    def _enter_first_frame(self, circuit: Circuit) -> None:
        self._rotate_both(circuit, "first")

    def _enter_second_frame(self, circuit: Circuit, angles: str) -> None:
        self._switch_species(circuit, "system")
        self._rotate_both(circuit, angles)

    def _rotate_both(self, circuit: Circuit, angles: str) -> None:
        for spin in ("alpha", "beta"):
            circuit.add(self._chain(spin).adjoint(), angles=angles)

    def _apply_first_majorana(self, circuit: Circuit, spin: str) -> None:
        n_before = self.n_orbitals if self.ordering == "spin-major" else 1
        n_after = 2 * self.n_orbitals - n_before - 1
        with circuit.parts("system", before=n_before, beta_mode=1, after=n_after):
            _flip_first(circuit, "before", when=self._control)
            with circuit.both(self._control, spin) as beta:
                _flip_first(circuit, "before", when=beta)
                with circuit.computing() as jordan_wigner_string:
                    circuit.each(Hadamard(), "before")
                circuit.flip_all("before", when=beta)
                circuit.undo(jordan_wigner_string)
                circuit.add(XGate(), q="beta_mode", when=beta)


def _flip_first(circuit: Circuit, modes: str, when: str | None) -> None:
    with circuit.parts(modes, mode=1, others=circuit.width(modes) - 1):
        circuit.add(XGate(), q="mode", when=when)


def _signed_layer(circuit: Circuit, gate: Bloq, modes: str, sign: str) -> None:
    """A diagonal gate on each mode, or its inverse if `sign` is set, up to a phase on `sign`."""
    circuit.flip_all(modes, when=sign)
    circuit.each(gate, modes)
    circuit.flip_all(modes, when=sign)
