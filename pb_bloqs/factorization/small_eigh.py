"""Diagonalising many small matrices."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

_ENTRIES_WORTH_A_THREAD = 20_000


def small_eigh(matrices: NDArray) -> tuple[NDArray, NDArray]:
    """`numpy.linalg.eigh` of a stack, with the threads sharing out the matrices.

    Threads that share each small matrix, as they do by default, mostly wait for each other.
    """
    allowed = max((pool["num_threads"] for pool in _blas().info()), default=1)
    n_threads = min(allowed, len(matrices), matrices.size // _ENTRIES_WORTH_A_THREAD)
    with _blas().limit(limits=1):
        if n_threads < 2:
            return np.linalg.eigh(matrices)
        with ThreadPoolExecutor(n_threads) as threads:
            parts = list(threads.map(np.linalg.eigh, np.array_split(matrices, n_threads)))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
