"""SELECT for spinor leaves: the occupation of one complex combination of all spin orbitals."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import attrs
import numpy as np
from qualtran import Signature
from qualtran.bloqs.basic_gates import SGate, ZGate
from qualtran.symbolics import SymbolicInt

from pb_bloqs.bloqs.elements import chain_angles
from pb_bloqs.bloqs.elements.givens_chain import GivensChain
from pb_bloqs.bloqs.elements.multiplexed_rz import MultiplexedRz, angle_step
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.circuit_bloq import CircuitBloq, ClosedForm, registers
from pb_bloqs.bloqs.lookup import tables
from pb_bloqs.bloqs.ordering import spin_qubits
from pb_bloqs.bloqs.select.term_select import TermSelect
from pb_bloqs.factorization.leaves import Leaf, SpinorLeaf


@attrs.frozen
class ModePhases(CircuitBloq):
    """Rz on every mode but the first, each by its own angle below π."""

    _label = "Phases"

    n_orbitals: SymbolicInt
    angle_bits: SymbolicInt

    @cached_property
    def signature(self) -> Signature:
        n_modes, b = 2 * self.n_orbitals, self.angle_bits
        return registers(phases=(n_modes - 1) * (b - 2), system=n_modes, phase_gradient=b)

    @property
    def _rotation(self) -> MultiplexedRz:
        return MultiplexedRz(self.angle_bits, below_pi=True)

    def _build(self, circuit: Circuit) -> None:
        with circuit.computing() as cutting:
            _, *modes = circuit.split_qubits("system")
            phases = circuit.split_evenly("phases", len(modes))
        for phase, mode in zip(phases, modes, strict=True):
            circuit.add(self._rotation, angle=phase, q=mode)
        circuit.undo(cutting)

    def _closed_form(self) -> ClosedForm:
        return ClosedForm({self._rotation: 2 * self.n_orbitals - 1}, self.angle_bits - 2)


@attrs.frozen(cache_hash=True, kw_only=True)
class SpinorSelect(TermSelect):
    """±(2 v†v − 1) = ∓U Z_0 U†, where U is a real rotation of all 2N modes, then a phase on each.

    That is 3(2N − 1) rotations each way, against 2(N − 1) for a Pauli leaf.
    """

    @property
    def spin_bitsize(self) -> int:
        return 0

    @property
    def _chain(self) -> GivensChain:
        return GivensChain(self.n_orbitals, self.angle_bits, self.ordering, spin="both")

    @property
    def _fields(self) -> dict[str, SymbolicInt]:
        width = self._chain.angles_bitsize
        return {"positive": 1, "angles": width, "phases": width}

    @property
    def _qubit_of_spin_orbital(self) -> np.ndarray:
        by_spin = [spin_qubits(int(self.n_orbitals), spin, self.ordering) for spin in (0, 1)]
        return np.ravel(by_spin, order="F")

    def with_terms(self, terms: Leaf) -> Self:
        assert isinstance(terms, SpinorLeaf)
        b = int(self.angle_bits)
        vectors = terms.vectors[:, np.argsort(self._qubit_of_spin_orbital)]
        vectors = vectors * np.exp(-1j * np.angle(vectors[:, :1]))
        phases = chain_angles.nearest_below_pi(np.angle(vectors), b)
        amplitudes = (vectors * np.exp(-1j * angle_step(b) * phases)).real
        columns = {
            "positive": tables.to_bits(terms.eigenvalues > 0, 1),
            "angles": tables.to_bits(chain_angles.nearest(amplitudes, b), b - 2),
            "phases": tables.to_bits(phases[:, 1:], b - 2),
        }
        return attrs.evolve(self, table=self._packed(columns))

    def terms(self) -> SpinorLeaf:
        b, columns = int(self.angle_bits), self._columns()
        vectors = chain_angles.vectors_of(tables.from_bits(columns["angles"], b - 2), b).astype(
            complex
        )
        vectors[:, 1:] *= np.exp(1j * angle_step(b) * tables.from_bits(columns["phases"], b - 2))
        eigenvalues = np.where(columns["positive"][:, 0], 2.0, -2.0)
        return SpinorLeaf(eigenvalues, vectors[:, self._qubit_of_spin_orbital])

    def _build(self, circuit: Circuit) -> None:
        with circuit.computing() as frame:
            circuit.add(self.lookup, address="row")
            circuit.split("entry", **self._fields)
            circuit.add(ModePhases(self.n_orbitals, self.angle_bits).adjoint())
            circuit.add(self._chain.adjoint())
            circuit.each(SGate().adjoint(), "system")
            circuit.add(self._chain.adjoint())
            circuit.split("system", mode=1, others=2 * self.n_orbitals - 1)
        circuit.add(ZGate(), q="mode", when=self._control)
        circuit.add(ZGate(), q="positive", when=self._control)
        circuit.undo(frame)
