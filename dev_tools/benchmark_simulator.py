"""CPU time of the simulator beside Cirq's state-vector simulator, on the same circuits.

Run with OMP_NUM_THREADS=1. Both times include decomposing the bloq.
"""

import time
from collections.abc import Callable, Iterator

import cirq
import numpy as np
from qualtran import Bloq
from qualtran.bloqs.qft import QFTTextBook
from qualtran.bloqs.state_preparation import StatePreparationAliasSampling

from pb_bloqs.bloqs.encodings.double_factorized import PBDoubleFactorized
from pb_bloqs.hamiltonian.pb_hamiltonian import PBHamiltonian
from pb_bloqs.simulation.simulator import count_gates, encoded_block, simulate

MOST_CIRQ_QUBITS = 24


def timed(function: Callable[..., np.ndarray], *arguments: object) -> tuple[np.ndarray, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def by_pb_bloqs(bloq: Bloq, register: str) -> np.ndarray:
    return simulate(bloq).probabilities(register)


def by_cirq(bloq: Bloq, register: str) -> np.ndarray:
    """Cirq gets the first decomposition, whose parts it applies whole where it can."""
    qubits = {
        reg.name: np.array(cirq.NamedQubit.range(reg.bitsize, prefix=reg.name))
        for reg in bloq.signature
    }
    manager = cirq.GreedyQubitManager("work", maximize_reuse=True)
    circuit, qubits = bloq.decompose_bloq().to_cirq_circuit_and_quregs(manager, **qubits)
    read = list(qubits[register])
    order = read + sorted(circuit.all_qubits() - set(read))
    result = cirq.Simulator(dtype=np.complex128).simulate(circuit, qubit_order=order)
    return (abs(result.final_state_vector.reshape(2 ** len(read), -1)) ** 2).sum(axis=1)


def cases() -> Iterator[tuple[str, Bloq, str]]:
    for n_weights, precision in (8, 5e-3), (8, 1e-3), (256, 1e-5):
        weights = np.random.default_rng(0).random(n_weights)
        bloq = StatePreparationAliasSampling.from_probabilities(
            weights / weights.sum(), precision=precision
        )
        yield f"alias sampling, {n_weights} weights, {bloq.mu} bits", bloq, "selection"
    yield "Fourier transform, 16 qubits", QFTTextBook(16), "q"


def random_encoding(n_orbitals: int) -> Bloq:
    """A block encoding with all spin blocks and both signs."""
    rng = np.random.default_rng(0)
    shape = 4 * n_orbitals**2, 4, n_orbitals, n_orbitals
    leaves = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    leaves += leaves.conj().swapaxes(2, 3)
    two_body = np.einsum("m,mapq,mbrs->abpqrs", rng.normal(size=len(leaves)), leaves, leaves)
    hamiltonian = PBHamiltonian(leaves[0], two_body)
    return PBDoubleFactorized.from_hamiltonian(hamiltonian, keep_bits=2, angle_bits=25)


def main() -> None:
    # Keeps the imports and compilation of a first call out of the times.
    warm_up = StatePreparationAliasSampling.from_probabilities([0.3, 0.7], precision=0.1)
    by_pb_bloqs(warm_up, "selection")
    by_cirq(warm_up, "selection")

    print(f"{'circuit':<38}{'qubits':>7}{'pb_bloqs/s':>12}{'Cirq/s':>10}{'difference':>12}")
    for name, bloq, register in cases():
        ours, seconds = timed(by_pb_bloqs, bloq, register)
        peer = f"{'too wide':>10}"
        if bloq.signature.n_qubits() <= MOST_CIRQ_QUBITS:
            theirs, peer_seconds = timed(by_cirq, bloq, register)
            peer = f"{peer_seconds:>10.2f}{abs(ours - theirs).max():>12.0e}"
        print(f"{name:<38}{count_gates(bloq).peak_qubits:>7}{seconds:>12.2f}{peer}", flush=True)
    for n_orbitals in 2, 3:
        bloq, name = random_encoding(n_orbitals), f"whole block, {n_orbitals} orbitals"
        _, seconds = timed(encoded_block, bloq)
        print(f"{name:<45}{seconds:>12.2f}{'too wide':>10}", flush=True)


if __name__ == "__main__":
    main()
