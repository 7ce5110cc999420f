import numpy as np
import pytest

from pb_bloqs.simulation._blocks import Blocks
from pb_bloqs.simulation._branches import Branches, group


@pytest.mark.parametrize("large", [False, True])
def test_sum_that_nearly_cancels_does_not_spoil_a_large_branch(large):
    """Two blocks differ by rounding that their sketches miss, and one sum magnifies it."""
    block = np.array([[0.6], [0.8j]])
    stored = np.array([block, block + [[1e-15], [0]]])
    sketches = np.array([[1, 0, 0], [1, 0, 0]], dtype=complex)
    state = Branches((0,), block)
    state.take(np.zeros(3, dtype=int))
    state._blocks, state._block_of = Blocks((0,), stored, None, sketches), np.array([0, 0, 1])
    state.bits[1] = np.array([large, not large, not large])
    state.amplitudes = np.array([1, 1 + 2**-30, -1], dtype=complex)

    state.merge()
    assert state.entries()[state.bits[1] == large][0] == pytest.approx(block, abs=1e-14)


def test_rows_that_differ_in_one_of_many_bits_stay_apart():
    bits = np.random.default_rng(0).random((200, 1)) < 0.5
    columns = np.tile(bits ^ np.eye(200, dtype=bool), 2)
    examples, groups = group(list(columns), 400)
    assert len(examples) == 200
    assert np.array_equal(groups[:200], groups[200:])
