"""Progress bars for long work."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Yield `items`, with a bar on standard error if that is a terminal and the work is slow."""
    return tqdm(items, desc=description, total=total, disable=None, leave=False, delay=1.0)
