"""What a Qualtran user expects of any bloq."""

import pickle

import attrs
import numpy as np
import pytest
from qualtran import Bloq
from qualtran import testing as checks
from qualtran.drawing import PrettyGraphDrawer, get_musical_score_data
from qualtran.drawing.flame_graph import get_flame_graph_data
from qualtran.serialization.bloq import bloqs_from_proto, bloqs_to_proto

import pb_bloqs as pb
from pb_bloqs.bloqs.examples import DOC_SPECS, spin_orbit_dimer
from tests.bloqs.support import encode, spin_mixing

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:qualtran")

EXAMPLES = [example for spec in DOC_SPECS for example in spec.examples]


def test_every_public_bloq_is_documented():
    from pb_bloqs.algorithms.examples import DOC_SPECS as ALGORITHM_SPECS

    public = [getattr(pb, name) for name in pb.__all__]
    bloqs = {cls for cls in public if isinstance(cls, type) and issubclass(cls, Bloq)}
    assert bloqs == {spec.bloq_cls for spec in (*DOC_SPECS, *ALGORITHM_SPECS)}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_qualtrans_checks(example):
    """Its own runner would only mark a wrong count as an expected failure."""
    passing = {"PASS", "NA", "UNVERIFIED"} if "symbolic" in example.name else {"PASS"}
    for check in checks.check_bloq_example_decompose, checks.check_equivalent_bloq_example_counts:
        result, message = check(example)
        assert result.name in passing, message
    # Qualtran cannot read back a wire whose width holds a symbolic logarithm.
    depth = 0 if "symbolic" in example.name else 1
    assert bloqs_from_proto(bloqs_to_proto(example(), max_depth=depth))[0] == example()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_values_names_and_symbols(example):
    bloq = example()
    for same in example(), pickle.loads(pickle.dumps(bloq)), bloq.adjoint().adjoint():
        assert same == bloq
        assert hash(same) == hash(bloq)
    assert len(str(bloq)) <= 25
    assert 0 < len(bloq.wire_symbol(None).text) <= 10
    assert "digraph" in PrettyGraphDrawer(bloq).get_graph().to_string()
    assert len(get_musical_score_data(bloq).soqs) >= len(bloq.signature)


def test_a_deserialized_encoding_is_the_same_circuit():
    encoding = encode(spin_mixing(1), pb.PBSummed).controlled()
    copy = bloqs_from_proto(bloqs_to_proto(encoding, max_depth=3))[0]
    assert copy == encoding
    blocks = [pb.encoded_block(bloq, inputs={"ctrl": 1}) for bloq in (copy, encoding)]
    np.testing.assert_allclose(*blocks, atol=1e-12)


def test_tables_tell_encodings_apart_and_cannot_change():
    first, second = (encode(spin_mixing(2, seed)) for seed in (0, 1))
    assert first != attrs.evolve(first, rows=second.rows)
    with pytest.raises(ValueError, match="read-only"):
        first.rows[0, 0] = 1


def test_qualtrans_flame_graph_names_the_elements():
    stacks = "\n".join(get_flame_graph_data(encode(spin_orbit_dimer())))
    assert all(name in stacks for name in ("GivensChain", "SpinSwapNetwork", "TableLookup"))
    assert max(map(len, stacks.replace("\n", ";").split(";"))) < 70
