from collections import Counter

import attrs
import pytest
from qualtran import Bloq, QUInt, Signature
from qualtran.bloqs.arithmetic import Add, LessThanEqual
from qualtran.bloqs.basic_gates import Toffoli
from qualtran.bloqs.data_loading.qrom import QROM
from qualtran.bloqs.mcmt import And, MultiAnd
from qualtran.bloqs.qft import QFTTextBook
from qualtran.resource_counting import QubitCount, get_cost_value

from pb_bloqs.simulation.simulator import count_gates, simulate


@attrs.frozen
class Misreported(Bloq):
    """2^depth pairs of Ands, under a call graph and a qubit count that are both wrong."""

    depth: int
    signature = Signature.build(a=1, b=1)

    def build_composite_bloq(self, bb, a, b):
        if self.depth:
            for _ in range(2):
                a, b = bb.add(Misreported(self.depth - 1), a=a, b=b)
        else:
            pair, both = bb.add(And(), ctrl=[a, b])
            a, b = bb.add(And().adjoint(), ctrl=pair, target=both)
        return {"a": a, "b": b}

    def build_call_graph(self, ssa):
        return {Toffoli(): 1}

    def my_static_costs(self, cost_key):
        return 2


@pytest.mark.parametrize(
    "bloq",
    [Add(QUInt(4)), LessThanEqual(3, 3), MultiAnd((1, 0, 1, 1)).adjoint(), QFTTextBook(3)],
    ids=str,
)
def test_counts_match_qualtrans_flattened_circuit(bloq):
    flat = bloq.as_composite_bloq().flatten()
    counts = count_gates(bloq)
    assert counts.leaves == Counter(instance.bloq for instance in flat.bloq_instances)
    assert counts.peak_qubits == get_cost_value(bloq, QubitCount())


def test_counts_ignore_call_graphs_and_do_not_unroll():
    counts = count_gates(Misreported(40))
    assert counts.leaves == {And(): 2**40, And().adjoint(): 2**40}
    assert counts.peak_qubits == 3
    counts.leaves.clear()
    assert count_gates(Misreported(40)).leaves[And()] == 2**40


def test_circuit_too_long_to_simulate_is_refused():
    with pytest.raises(MemoryError, match="gates"):
        simulate(Misreported(40))


def test_peak_includes_the_workspace_of_a_shortcut():
    lookup = QROM.build_from_data(range(8), num_controls=1)
    assert simulate(lookup).peak_qubits == 1 + 3 + 3 + 3
