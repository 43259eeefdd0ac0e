"""Loads and stores of blocks in LLVM."""

from __future__ import annotations

from dataclasses import dataclass, replace

from llvmlite import ir
from numba.core import cgutils

from smcg_sim.backends.layout import CACHE_LINE, PAIR, WIDTH
from smcg_sim.backends.simd.values import (
    DOUBLE,
    INDEX,
    INT32,
    Complex,
    Number,
    Value,
    call,
    doubles,
)


@dataclass(frozen=True)
class Address:
    """A pointer to doubles, at which this many runs lie side by side. Adding counts in doubles."""

    builder: ir.IRBuilder
    raw: ir.Value
    runs: int = 1

    @property
    def width(self) -> int:
        """The elements in a block."""
        return WIDTH if self.runs == 1 else PAIR

    @property
    def lanes(self) -> int:
        """The doubles in half a block."""
        return self.width * self.runs

    def blocks(self, size: Value) -> Value:
        return (size + (self.width - 1)) // self.width

    def block(self, j: Value | int) -> Address:
        return self + j * (2 * self.lanes)

    def element(self, k: Value) -> Address:
        return self.block(k // self.width) + k % self.width * self.runs

    def __add__(self, offset: Value | int) -> Address:
        steps = offset.raw if isinstance(offset, Value) else INDEX(offset)
        return replace(self, raw=self.builder.gep(self.to(DOUBLE), [steps]))

    def to(self, kind: ir.Type) -> ir.Value:
        return self.builder.bitcast(self.raw, kind.as_pointer())

    def load(self, kind: ir.Type = DOUBLE) -> Value:
        return Value(self.builder, self.builder.load(self.to(kind), align=8))

    def load_words(self) -> Value:
        return self.load(ir.VectorType(INDEX, self.runs) if self.runs > 1 else INDEX)

    def load_fixed(self) -> Value:
        """An index that no kernel writes, so that LLVM may keep it in a register."""
        value = self.load(INDEX)
        value.raw.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return value

    def load_number(self) -> Value:
        return self.load(doubles(self.runs))

    def load_complex(self) -> Complex:
        return Complex(self.load_number(), (self + self.lanes).load_number())

    def load_block(self) -> Complex:
        return Complex(*((self + k).load(doubles(self.lanes)) for k in (0, self.lanes)))

    def prefetch_block(self) -> None:
        hints = INT32(0), INT32(3), INT32(1)  # to read, into every level, as data
        for k in range(0, 2 * self.lanes, CACHE_LINE // 8):
            call(self.builder, "llvm.prefetch.p0", ir.VoidType(), (self + k).to(DOUBLE), *hints)

    def store(self, value: Value) -> None:
        value = value.spread(max(value.lanes, self.runs))
        self.builder.store(value.raw, self.to(value.raw.type), align=8)

    def store_complex(self, value: Complex) -> None:
        """One element, or a whole block."""
        self.store(value.re)
        (self + self.lanes).store(value.im)

    def copy_from(self, source: Address, blocks: Value) -> None:
        differ = self.builder.icmp_unsigned("!=", self.raw, source.raw)
        with self.builder.if_then(differ, likely=False):
            cgutils.raw_memcpy(self.builder, self.raw, source.raw, blocks.raw, 16 * self.lanes)


class Sum:
    """A block that a loop adds to. The four products add apart, to hide their latency."""

    def __init__(self, layout: Address) -> None:
        self.kind, builder = doubles(layout.lanes), layout.builder
        zeros = (cgutils.alloca_once_value(builder, self.kind(-0.0)) for _ in range(4))
        self.parts = [Address(builder, zero) for zero in zeros]

    def add_product(self, x: Complex, factor: Number) -> None:
        columns = [factor] if isinstance(factor, Value) else list(factor)
        products = (part * column for column in columns for part in x)
        for total, product in zip(self.parts, products, strict=False):
            total.store(total.load(self.kind) + product)

    def result(self) -> Complex:
        rr, ir_, ri, ii = (part.load(self.kind) for part in self.parts)
        return Complex(rr - ii, ir_ + ri)


class Total:
    """A number that a loop adds to. It takes half the registers of a `Sum`, and waits longer."""

    def __init__(self, first: Complex) -> None:
        self.builder = first.re.builder
        self.parts = [cgutils.alloca_once_value(self.builder, part.raw) for part in first]

    def add_product(self, x: Complex, factor: Number) -> None:
        for place, part in zip(self.parts, self.result().plus_product(x, factor), strict=True):
            self.builder.store(part.raw, place)

    def result(self) -> Complex:
        return Complex(*(Value(self.builder, self.builder.load(place)) for place in self.parts))
