"""Whole encodings and states in Cirq's gates do what our simulator says."""

from collections import defaultdict

import cirq
import numpy as np
import pytest

import pb_bloqs as pb
from tests.bloqs.support import encode, spin_free, spin_mixing


def run_sparse(circuit, ones):
    """Amplitudes by the set of qubits that are 1. Cirq's own simulator cannot hold so many."""
    state = {frozenset(ones): 1}
    for operation in circuit.all_operations():
        qubits, matrix, after = operation.qubits, cirq.unitary(operation), defaultdict(complex)
        for ones, amplitude in state.items():
            column = matrix[:, cirq.big_endian_bits_to_int(qubit in ones for qubit in qubits)]
            for row in np.flatnonzero(column):
                bits = cirq.big_endian_int_to_bits(int(row), bit_count=len(qubits))
                made = (qubit for qubit, bit in zip(qubits, bits, strict=True) if bit)
                after[ones.difference(qubits).union(made)] += amplitude * column[row]
        state = {ones: amplitude for ones, amplitude in after.items() if abs(amplitude) > 1e-12}
    return state


@pytest.mark.parametrize(
    "make",
    [
        lambda: encode(spin_mixing(1), pb.PBOneBody, angle_bits=4),
        lambda: encode(spin_free(1), angle_bits=3),
        lambda: pb.PhaseGradient(4),
        lambda: pb.DeterminantSum.from_vector(2, [1, 2j, -1], [3, 5, 12]),
    ],
    ids=["one-body", "two-body", "gradient", "state"],
)
def test_cirq_circuits_give_our_amplitudes(make):
    bloq = make()
    circuit, qubits = pb.to_cirq(bloq)
    inputs = {"system": 1} if isinstance(bloq, pb.PBOneBody | pb.PBDoubleFactorized) else {}
    state = run_sparse(circuit, [qubits[name][-1] for name in inputs])
    name = bloq.signature[0].name
    vector = np.zeros(2 ** len(qubits[name]), complex)
    for ones, amplitude in state.items():
        if ones <= set(qubits[name]):
            vector[cirq.big_endian_bits_to_int(q in ones for q in qubits[name])] = amplitude
    np.testing.assert_allclose(vector, pb.simulate(bloq, inputs).amplitudes(name), atol=1e-9)
    assert abs(vector).max() > 0.1
