"""Several bloqs in one field."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import attrs
from qualtran import Bloq, Signature
from qualtran.serialization.resolver_dict import add_to_resolver_dict


@attrs.frozen
class BloqList(Bloq):
    """A linked list that is never part of a circuit.

    Qualtran's serializer takes a field that is a bloq, but not one that is a tuple of bloqs.
    """

    first: Bloq
    rest: BloqList | None = None

    @property
    def signature(self) -> Signature:
        return Signature([])

    def __iter__(self) -> Iterator[Any]:
        yield self.first
        yield from self.rest or ()

    def __contains__(self, bloq: object) -> bool:
        return any(bloq == each for each in self)

    def __len__(self) -> int:
        return 1 + len(self.rest or ())


add_to_resolver_dict(BloqList)


def linked(bloqs: Any) -> BloqList:
    """One bloq or several, as a list."""
    chain = None
    for bloq in reversed(list(bloqs) if isinstance(bloqs, Iterable) else [bloqs]):
        chain = BloqList(bloq, chain)
    if chain is None:
        raise ValueError("A list of states or of dipoles must hold one or more.")
    return chain
