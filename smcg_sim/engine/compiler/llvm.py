"""Writes LLVM instructions: SIMD arithmetic, loads and stores, loops and calls.

LLVM leaves short complex loops scalar, so the vectors here are explicit, and LLVM splits them to
fit AVX2 or NEON registers. As in NumPy, a narrower operand is repeated to fit a wider one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, codegen, config

from smcg_sim.engine.compiler.layout import CACHE_LINE, PAIR, WIDTH

DOUBLE = ir.DoubleType()
INDEX = ir.IntType(64)
INT32 = ir.IntType(32)
BIT = ir.IntType(1)
# How many runs share the lanes: as many as a register holds. No run's numbers depend on it.
RUNS = 8 if "+avx512f" in (config.CPU_FEATURES or codegen.get_host_cpu_features()) else 4


def _operator(
    on_integers: str, on_doubles: str = "", reflected: bool = False
) -> Callable[..., Value]:
    def emit(self: Value, other: Value | float) -> Value:
        operands = self.broadcast_with(other)[:: -1 if reflected else 1]
        if self.element != DOUBLE:
            return Value(self.builder, getattr(self.builder, on_integers)(*operands))
        return Value(
            self.builder, getattr(self.builder, on_doubles)(*operands, flags=("contract",))
        )

    return emit


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def doubles(lanes: int) -> ir.Type:
    return ir.VectorType(DOUBLE, lanes) if lanes > 1 else DOUBLE


@dataclass(frozen=True)
class Value:
    """A bit, a 64-bit word or a double, or several in lanes. Its operators emit instructions."""

    builder: ir.IRBuilder
    raw: ir.Value

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", reflected=True)
    __truediv__ = __floordiv__ = _operator("udiv", "fdiv")
    __mod__ = _operator("urem")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")

    @property
    def lanes(self) -> int:
        return getattr(self.raw.type, "count", 1)

    @property
    def element(self) -> ir.Type:
        return getattr(self.raw.type, "element", self.raw.type)

    def broadcast_with(self, other: Value | float) -> list[ir.Value]:
        """Return both operands, with as many lanes as the wider one has."""
        if not isinstance(other, Value):
            return [self.raw, self.raw.type(other)]
        return [value.spread(max(self.lanes, other.lanes)).raw for value in (self, other)]

    def __neg__(self) -> Value:
        return Value(self.builder, self.builder.fneg(self.raw))

    def __abs__(self) -> Value:
        return self._intrinsic("fabs")

    def __pow__(self, exponent: float) -> Value:
        assert exponent == 0.5
        return self._intrinsic("sqrt")

    def _intrinsic(self, name: str) -> Value:
        name = f"llvm.{name}.v{self.lanes}f64"
        return Value(self.builder, call(self.builder, name, self.raw.type, self.raw))

    def view(self, dtype: type) -> Value:
        """Return the same bits as doubles or as words, as a NumPy array's `view` does."""
        kind = ir.VectorType(DOUBLE if issubclass(dtype, float) else INDEX, self.lanes)
        return Value(self.builder, self.builder.bitcast(self.raw, kind))

    def spread(self, lanes: int) -> Value:
        """Return this value repeated to fill `lanes` lanes."""
        if self.lanes == lanes:
            return self
        source = self if self.lanes > 1 else gathered([self, self])
        return source.pick([lane % self.lanes for lane in range(lanes)])

    def plus_each(self, words: list[int]) -> Value:
        return self + Value(self.builder, ir.VectorType(INDEX, len(words))(words))

    def total(self, lanes: int = 1) -> Value:
        """Add halves until `lanes` lanes are left. The order is the same on every processor."""
        value = self
        while value.lanes > max(lanes, 2):
            value = Value.__add__(*value.halves())
        return value if lanes > 1 else value.lane(0) + value.lane(1)

    def halves(self) -> list[Value]:
        half = self.lanes // 2
        return [self.pick(range(start, start + half)) for start in (0, half)]

    def lane(self, k: int) -> Value:
        return Value(self.builder, self.builder.extract_element(self.raw, INT32(k)))

    def pick(self, lanes: Sequence[int], other: Value | None = None) -> Value:
        """Return the given lanes. Those of `other` are numbered after this value's."""
        mask = ir.VectorType(INT32, len(lanes))(list(lanes))
        return Value(self.builder, self.builder.shuffle_vector(self.raw, (other or self).raw, mask))

    def compare(self, relation: str, other: Value | float) -> Value:
        """Compare lane by lane. As in Python, only != is true for NaN."""
        emit = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        emit = emit if self.element == DOUBLE else self.builder.icmp_signed
        return Value(self.builder, emit(relation, *self.broadcast_with(other)))

    def choose(self, if_so: Value, if_not: Value) -> Value:
        """Select lane by lane, with this value as the condition."""
        lanes = max(self.lanes, if_so.lanes, if_not.lanes)
        choices = (value.spread(lanes).raw for value in (if_so, if_not))
        return Value(self.builder, self.builder.select(self.raw, *choices))

    def anywhere(self) -> ir.Value:
        """Return one bit, which is set if any lane is true."""
        bits = self.builder.bitcast(self.raw, ir.IntType(self.lanes))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def outside(self, low: float, high: float) -> Value:
        return (self.compare(">=", low) & self.compare("<=", high)) ^ 1

    def differs(self, other: Value) -> ir.Value:
        return self.compare("!=", other).raw

    def below(self, limit: Value) -> ir.Value:
        return self.builder.icmp_unsigned("<", self.raw, limit.raw)

    def wrapped(self, length: Value) -> tuple[Value, ir.Value]:
        """Return this index with Python's meaning for negatives, and whether it is out of range."""
        index = self.compare("<", 0).choose(self + length, self)
        return index, self.builder.not_(index.below(length))


def constant(builder: ir.IRBuilder, number: float) -> Value:
    return Value(builder, (INDEX if isinstance(number, int) else DOUBLE)(number))


def gathered(values: Sequence[Value]) -> Value:
    """Return scalars as one value, with one in each lane."""
    builder = values[0].builder
    raw = ir.VectorType(values[0].raw.type, len(values))(None)
    for k, value in enumerate(values):
        raw = builder.insert_element(raw, value.raw, INT32(k))
    return Value(builder, raw)


class ComplexValue(NamedTuple):
    """A complex number, or several in lanes, as its real and imaginary parts."""

    re: Value
    im: Value

    def map(self, function: Callable[[Value], Value]) -> ComplexValue:
        return ComplexValue(function(self.re), function(self.im))

    def __neg__(self) -> ComplexValue:
        return self.map(Value.__neg__)

    def halves(self) -> list[ComplexValue]:
        return list(map(ComplexValue, self.re.halves(), self.im.halves()))

    def plus(self, other: Number) -> ComplexValue:
        if isinstance(other, Value):
            return ComplexValue(self.re + other, self.im)
        return ComplexValue(self.re + other.re, self.im + other.im)

    def conj(self) -> ComplexValue:
        return ComplexValue(self.re, -self.im)

    def abs2(self) -> Value:
        return self.re * self.re + self.im * self.im

    def magnitude_bound(self) -> Value:
        """Return a number near |z| that is never zero, computed without squaring."""
        return abs(self.re) + abs(self.im) + 1e-300

    def times(self, factor: Number) -> ComplexValue:
        if isinstance(factor, Value):
            return self.map(lambda part: part * factor)
        (a, b), (c, d) = self, factor
        return ComplexValue(a * c - b * d, a * d + b * c)

    def plus_product(self, x: ComplexValue, factor: Number) -> ComplexValue:
        """Return self + x·factor, grouped so that every multiplication fuses with an addition."""
        if isinstance(factor, Value):
            return self.plus(x.times(factor))
        (a, b), (c, d) = x, factor
        return ComplexValue(self.re + a * c - b * d, self.im + a * d + b * c)


Number = Value | ComplexValue


def reciprocal(number: Number) -> Any:
    if isinstance(number, Value):
        return constant(number.builder, 1.0) / number
    return number.conj().times(reciprocal(number.abs2()))


@dataclass(frozen=True)
class Address:
    """A pointer to doubles, where `runs` runs are interleaved. Offsets count in doubles."""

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
        """Load an index that no kernel writes, so that LLVM may keep it in a register."""
        value = self.load(INDEX)
        value.raw.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return value

    def load_number(self) -> Value:
        return self.load(doubles(self.runs))

    def load_complex(self) -> ComplexValue:
        return ComplexValue(self.load_number(), (self + self.lanes).load_number())

    def load_block(self) -> ComplexValue:
        return ComplexValue(*((self + k).load(doubles(self.lanes)) for k in (0, self.lanes)))

    def prefetch_block(self) -> None:
        hints = INT32(0), INT32(3), INT32(1)  # to read, into every level, as data
        for k in range(0, 2 * self.lanes, CACHE_LINE // 8):
            call(self.builder, "llvm.prefetch.p0", ir.VoidType(), (self + k).to(DOUBLE), *hints)

    def store(self, value: Value) -> None:
        value = value.spread(max(value.lanes, self.runs))
        self.builder.store(value.raw, self.to(value.raw.type), align=8)

    def store_complex(self, value: ComplexValue) -> None:
        """Store one element, or a whole block."""
        self.store(value.re)
        (self + self.lanes).store(value.im)

    def copy_from(self, source: Address, blocks: Value) -> None:
        differ = self.builder.icmp_unsigned("!=", self.raw, source.raw)
        with self.builder.if_then(differ, likely=False):
            cgutils.raw_memcpy(self.builder, self.raw, source.raw, blocks.raw, 16 * self.lanes)


class Sum:
    """An accumulator for a block. The four real products are summed apart, to hide latency."""

    def __init__(self, layout: Address) -> None:
        self.kind, builder = doubles(layout.lanes), layout.builder
        zeros = (cgutils.alloca_once_value(builder, self.kind(-0.0)) for _ in range(4))
        self.parts = [Address(builder, zero) for zero in zeros]

    def add_product(self, x: ComplexValue, factor: Number) -> None:
        columns = [factor] if isinstance(factor, Value) else list(factor)
        products = (part * column for column in columns for part in x)
        for total, product in zip(self.parts, products, strict=False):
            total.store(total.load(self.kind) + product)

    def result(self) -> ComplexValue:
        rr, ir_, ri, ii = (part.load(self.kind) for part in self.parts)
        return ComplexValue(rr - ii, ir_ + ri)


class Total:
    """An accumulator for a number. It takes half the registers of a `Sum`, with more latency."""

    def __init__(self, first: ComplexValue) -> None:
        self.builder = first.re.builder
        self.parts = [cgutils.alloca_once_value(self.builder, part.raw) for part in first]

    def add_product(self, x: ComplexValue, factor: Number) -> None:
        for place, part in zip(self.parts, self.result().plus_product(x, factor), strict=True):
            self.builder.store(part.raw, place)

    def result(self) -> ComplexValue:
        return ComplexValue(
            *(Value(self.builder, self.builder.load(place)) for place in self.parts)
        )


@contextmanager
def repeat(count: Value) -> Iterator[Value]:
    """Emit a loop over range(count), for a count of at least 1."""
    builder, before = count.builder, count.builder.block
    body, after = builder.append_basic_block("repeat"), builder.append_basic_block("repeated")
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(INDEX)
    index.add_incoming(INDEX(0), before)
    yield Value(builder, index)
    following = builder.add(index, INDEX(1))
    index.add_incoming(following, builder.block)
    branch = builder.cbranch(builder.icmp_signed("<", following, count.raw), body, after)
    # These loops mostly make a few passes, and unrolling them costs compile time and speed.
    module = builder.module
    keep_rolled = module.add_metadata(["llvm.loop.unroll.disable"])
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))
    hints.operands = (hints, keep_rolled)
    branch.set_metadata("llvm.loop", hints)
    builder.position_at_end(after)


@contextmanager
def count_up(start: Value | int, stop: Value) -> Iterator[Value]:
    """Emit a loop over range(start, stop), which may be empty."""
    with stop.builder.if_then(stop.compare(">", start).raw), repeat(stop - start) as k:
        yield k + start


def align_stack(function: ir.Function) -> None:
    """Align a function's stack, so that spilled registers do not straddle cache lines or pages."""
    function.attributes.alignstack = CACHE_LINE
    function.attributes.add(
        "nounwind"
    )  # llvmlite writes the alignment only if there is another attribute


def outlined(emit: Callable[..., None], *arguments: Address | Value) -> None:
    """Call what `emit` writes as a function, which is compiled once however often it is used."""
    builder = arguments[0].builder
    raws = [argument.raw for argument in arguments]
    kind = ir.FunctionType(ir.VoidType(), [raw.type for raw in raws])
    function = cgutils.get_or_insert_function(builder.module, kind, f"smcg_sim{emit.__name__}")
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        inner = ir.IRBuilder(function.append_basic_block())
        function.attributes.add("noinline")
        align_stack(function)
        pairs = zip(arguments, function.args, strict=True)
        emit(*(replace(argument, builder=inner, raw=raw) for argument, raw in pairs))
        inner.ret_void()
    builder.call(function, raws)


@contextmanager
def temporaries(builder: ir.IRBuilder) -> Iterator[Callable[[Value], ir.Value]]:
    """Yield a function that reserves doubles on the stack until the block ends."""
    marks: list[ir.Value] = []

    def reserve(count: Value) -> ir.Value:
        if not marks:
            marks.append(call(builder, "llvm.stacksave", cgutils.voidptr_t))
        space = builder.alloca(DOUBLE, count.raw)
        space.align = CACHE_LINE
        return space

    yield reserve
    if marks:
        call(builder, "llvm.stackrestore", ir.VoidType(), *marks)
