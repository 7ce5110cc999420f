"""Coherent alias sampling over one list, or over the rows of whichever leaf was drawn.

Both start with Hadamards on `draw` and need no amplitude amplification. All else that they make
is a classical function of `draw`, so a reflection about `draw` = 0 is one about the whole state.
"""

from __future__ import annotations

import abc
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
import sympy
from numpy.typing import NDArray
from qualtran import QUInt, Signature
from qualtran.bloqs.arithmetic import Add, Xor
from qualtran.bloqs.basic_gates import CSwap, Hadamard, XGate
from qualtran.symbolics import SymbolicInt, is_symbolic

from pb_bloqs.bloqs.arithmetic import AtLeast, BitwiseAnd, XorProduct
from pb_bloqs.bloqs.framework.circuit import Circuit
from pb_bloqs.bloqs.framework.circuit_bloq import CircuitBloq, registers
from pb_bloqs.bloqs.framework.sizes import canonical, index_bits, total
from pb_bloqs.bloqs.lookup import tables
from pb_bloqs.bloqs.lookup.table_lookup import TableLookup
from pb_bloqs.bloqs.prepare import alias

Weights = NDArray[np.float64]


@attrs.frozen(cache_hash=True, kw_only=True)
class _AliasSampling(CircuitBloq):
    index_bits: SymbolicInt = attrs.field(converter=canonical)
    keep_bits: SymbolicInt = attrs.field(converter=alias.checked_keep_bits)
    table: tables.Bits | None = tables.table_field()
    max_workspace: int | None = None

    @property
    @abc.abstractmethod
    def lookup(self) -> TableLookup:
        """Reads a bucket's `alias` and `keep`."""

    def _lookup_of(self, n_rows: SymbolicInt) -> TableLookup:
        return TableLookup(n_rows, self.index_bits + self.keep_bits, self.table, self.max_workspace)

    def _packed(self, lists: Sequence[Weights]) -> tables.Bits:
        keep_bits = int(self.keep_bits)
        aliases, keeps = np.hstack([alias.alias_table(weights, keep_bits) for weights in lists])
        columns = tables.to_bits(aliases, int(self.index_bits)), tables.to_bits(keeps, keep_bits)
        return tables.pack(int(self.lookup.n_rows), *columns)

    def _distribution(self, start: int, count: int) -> Weights:
        assert self.table is not None
        widths = {"alias": self.index_bits, "keep": self.keep_bits}
        columns = tables.unpack(self.table[start : start + count], widths).values()
        aliases, keeps = map(tables.to_integer, columns)
        return alias.probabilities(aliases, keeps, int(self.keep_bits))

    def _swap_for_alias(self, circuit: Circuit, address: str, index: str) -> list[str]:
        """Turn the bucket in `index` into the sample, and return the wires that this leaves."""
        circuit.add(self.lookup, address=address)
        circuit.split("entry", alias=self.index_bits, keep=self.keep_bits)
        circuit.add(AtLeast(self.keep_bits), a="uniform", b="keep")
        circuit.add(CSwap(self.index_bits), ctrl="at_least", x=index, y="alias")
        return ["alias", "keep", "at_least", "borrows"]


@attrs.frozen(cache_hash=True, kw_only=True)
class AliasPrepare(_AliasSampling):
    """Prepares Σ √p_i |i⟩|junk_i⟩ over 2^index_bits items.

    Registers:
        index: i. It starts at zero.
        uniform: What `keep` is compared with. It starts at zero.
        junk [right]: The table's entry and the comparison.

    References:
        R. Babbush et al., [arXiv:1805.03662](https://arxiv.org/abs/1805.03662), section III D.
    """

    _label = "PREP"

    @property
    def lookup(self) -> TableLookup:
        return self._lookup_of(2**self.index_bits)

    @cached_property
    def signature(self) -> Signature:
        junk = total(self.index_bits, 2 * self.keep_bits)
        return registers(index=self.index_bits, uniform=self.keep_bits, made={"junk": junk})

    def padded(self, weights: Weights) -> Weights:
        return np.pad(weights, (0, 2 ** int(self.index_bits) - len(weights)))

    def table_for(self, weights: Weights) -> tables.Bits:
        return self._packed([self.padded(weights)])

    def probabilities(self) -> Weights:
        return self._distribution(0, 2 ** int(self.index_bits))

    def _build(self, circuit: Circuit) -> None:
        circuit.each(Hadamard(), "index")
        circuit.each(Hadamard(), "uniform")
        circuit.join("junk", self._swap_for_alias(circuit, address="index", index="index"))


@attrs.frozen(cache_hash=True, kw_only=True)
class RowPrepare(_AliasSampling):
    """Prepares Σ_j √p_j |start + j⟩|junk_j⟩ over the rows j = 0 … last of one leaf.

    The draw is cut to the leaf's own number of bits, and a draw beyond `last` is folded back by
    complementing it. The table makes up for the buckets that are so drawn twice.

    Registers:
        leaf: `start`, `last`, and a mask of the bits that `last` takes. It is scrambled until this
            bloq is undone.
        draw: The bucket, and what `keep` is compared with. It starts at zero.
        row [right]: start + j.
        junk [right]: The bucket, the table's entry and the comparisons.
    """

    _label = "PREP rows"

    n_rows: SymbolicInt = attrs.field(converter=canonical)

    @property
    def lookup(self) -> TableLookup:
        return self._lookup_of(self.n_rows)

    @property
    def leaf_fields(self) -> dict[str, SymbolicInt]:
        return {"start": index_bits(self.n_rows), "last": self.index_bits, "mask": self.index_bits}

    @property
    def draw_bitsize(self) -> SymbolicInt:
        return total(self.index_bits, self.keep_bits)

    @cached_property
    def signature(self) -> Signature:
        made = {"row": index_bits(self.n_rows), "junk": 3 * self.index_bits + 2 * self.keep_bits}
        return registers(leaf=total(*self.leaf_fields.values()), draw=self.draw_bitsize, made=made)

    def table_for(self, leaves: Sequence[Weights]) -> tables.Bits:
        """For leaves that follow each other in the table, each with falling weights."""
        return self._packed(leaves)

    def leaf_columns(self, lengths: NDArray[np.int64]) -> list[tables.Bits]:
        """The value of the register `leaf` for each of these leaves."""
        masks = [(1 << int(length - 1).bit_length()) - 1 for length in lengths]
        values = np.array([np.cumsum(lengths) - lengths, lengths - 1, masks])
        return list(map(tables.to_bits, values, map(int, self.leaf_fields.values())))

    def probabilities(self, start: int, last: int) -> Weights:
        return self._distribution(start, last + 1)

    def _build(self, circuit: Circuit) -> None:
        n, address_bits = self.index_bits, index_bits(self.n_rows)
        # Qualtran's adder compares its two widths, unless the first is a sympy expression.
        add = Add(QUInt(sympy.sympify(n) if is_symbolic(address_bits) else n), QUInt(address_bits))
        circuit.each(Hadamard(), "draw")
        with (
            circuit.parts("leaf", **self.leaf_fields),
            circuit.parts("draw", drawn=n, uniform=self.keep_bits),
        ):
            circuit.add(BitwiseAnd(n), a="drawn", b="mask", product="bucket")
            circuit.add(AtLeast(n), a="last", b="bucket", at_least="beyond", borrows="fold_borrows")
            circuit.add(XGate(), q="beyond")
            circuit.add(XorProduct(n, broadcast=True), a="beyond", b="mask", target="bucket")

            circuit.allocate("row", address_bits)
            circuit.add(Xor(QUInt(address_bits)), x="start", y="row")
            circuit.add(add, a="bucket", b="start")
            junk = self._swap_for_alias(circuit, address="start", index="bucket")
            circuit.add(add, a="bucket", b="row")
        circuit.join("junk", ["bucket", "beyond", "fold_borrows", *junk])
