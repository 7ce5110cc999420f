"""Replaces the target of an And by its controls, where one of those is a dense wire.

Writing such a target would tear the dense blocks apart, only for its And† to join them again.
"""

from collections.abc import Iterable, Iterator, Sequence, Set

from pb_bloqs.simulation._operations import Controls, Kind, Operation

_GATES = (Kind.FLIP, Kind.SWAP, Kind.DIAGONAL, Kind.MATRIX)


def inline_conjunctions(operations: Sequence[Operation], dense: Set[int]) -> Iterator[Operation]:
    """The same circuit. A target is written after all if it is used as more than a control."""
    unwritten: dict[int, Controls] = {}  # Wires that stay at zero, and what they should hold.
    just_allocated: tuple[int, ...] = ()

    def write(wires: Iterable[int]) -> list[Operation]:
        return [Operation(Kind.FLIP, (w,), unwritten.pop(w)) for w in wires if w in unwritten]

    for op in operations:
        if unwritten and op.kind in _GATES:
            op = _substituted(op, unwritten)
        if op.kind is Kind.FLIP and len(op.targets) == 1:
            (target,) = op.targets
            reads_unwritten = any(wire in unwritten for wire in op.read)
            if target in unwritten and set(unwritten[target]) == set(op.controls):
                del unwritten[target]
                continue
            if op.targets == just_allocated and not (reads_unwritten or dense.isdisjoint(op.read)):
                unwritten[target], just_allocated = op.controls, ()
                continue
        if unwritten:
            written = op.written
            stale = [w for w, terms in unwritten.items() if any(c in written for c, _ in terms)]
            yield from write([*stale, *op.read, *op.targets])
        just_allocated = op.targets if op.kind is Kind.ALLOCATE else ()
        yield op
    yield from write(list(unwritten))


def _substituted(gate: Operation, unwritten: dict[int, Controls]) -> Operation:
    """`gate` with the controls of unwritten wires in their place, if that makes a valid gate."""
    targets, controls, data = gate.targets, gate.controls, gate.data
    if gate.kind is Kind.DIAGONAL and len(targets) == 1 and data[0, 0] == 1:
        targets, controls, data = (), (*controls, (gate.targets[0], True)), data[1:, 1:]
    if not any(wire in unwritten for wire, _ in controls):
        return gate
    terms = dict.fromkeys(
        term
        for wire, value in controls
        for term in (unwritten[wire] if value and wire in unwritten else [(wire, value)])
    )
    wires = [*targets, *(wire for wire, _ in terms)]
    if len(set(wires)) < len(wires):
        return gate
    return gate._replace(targets=targets, controls=tuple(terms), data=data)
