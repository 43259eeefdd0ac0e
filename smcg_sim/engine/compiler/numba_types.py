"""Defines the vector language's Numba types, and converts their values for `lowering`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typeconv import Conversion
from numba.core.typing import Context, Signature
from numba.extending import models, register_model

from smcg_sim.engine.compiler import lowering
from smcg_sim.engine.compiler.llvm import (
    BIT,
    RUNS,
    Address,
    ComplexValue,
    Number,
    Value,
    constant,
    doubles,
    reciprocal,
)
from smcg_sim.engine.compiler.panels import Panels
from smcg_sim.engine.compiler.triangle import Triangle
from smcg_sim.engine.state import Fields

POINTER = types.CPointer(types.float64)
Emitter = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
Implementation = tuple[Signature, Emitter]  # what an @intrinsic returns


def _name(name: str, runs: int) -> str:
    return f"{name} in lanes" if runs > 1 else name


class Operand(types.Type):
    """A vector, matrix or window: in memory, or an expression that is not yet evaluated."""

    def __init__(
        self, shape: str, runs: int, operation: str = "", members: tuple[types.Type, ...] = ()
    ) -> None:
        self.shape, self.runs, self.operation = shape, runs, operation
        self.members = members or (POINTER, types.intp, types.intp)[: 3 if shape == "window" else 2]
        name = f"{operation}({', '.join(map(str, members))})"
        super().__init__(name if operation else _name(shape, runs))

    @property
    def view(self) -> Any:
        """The class that emits code for it in memory."""
        matrix = Panels if self.runs == 1 else Triangle
        return {"vector": lowering.Vector, "window": lowering.Window}.get(self.shape, matrix)


class StateType(types.Type):
    """The address of a packed state that has these fields, for this many runs side by side."""

    def __init__(self, fields: Fields, runs: int = 1) -> None:
        self.fields, self.runs, self.members = dict(fields), runs, (POINTER,)
        listed = ", ".join(f"{name}: {kind}" for name, kind in fields)
        super().__init__(_name(f"State({listed})", runs))


class Lanes(types.Type):
    """A truth value, a real or a complex number for each of RUNS runs."""

    def __init__(self, shape: str) -> None:
        self.rank = RANKS.index(shape)
        self.shape = "complex" if shape == "complex" else "real"
        super().__init__(f"{shape} in lanes")

    def can_convert_from(self, context: Context, other: types.Type) -> Conversion | None:
        return Conversion.safe if rank_of(other) <= self.rank else None

    def unify(self, context: Context, other: types.Type) -> Lanes | None:
        rank = max(self.rank, rank_of(other))
        return Lanes(RANKS[rank]) if rank < len(RANKS) else None


RANKS = ["truth", "real", "complex"]
TRUTHS, REALS, COMPLEXES = map(Lanes, RANKS)


def rank_of(kind: types.Type) -> int:
    """Return a number type's index in RANKS, or len(RANKS) for any other type."""
    if kind == TRUTHS or isinstance(kind, types.Boolean):
        return 0
    return {"real": 1, "complex": 2}.get(shape_of(kind) or "", len(RANKS))


@register_model(Operand)
@register_model(StateType)
class MembersModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: Operand | StateType) -> None:
        super().__init__(
            manager, kind, [(f"m{i}", member) for i, member in enumerate(kind.members)]
        )


@register_model(Lanes)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Lanes) -> None:
        forms = ir.VectorType(BIT, RUNS), doubles(RUNS), ir.LiteralStructType([doubles(RUNS)] * 2)
        super().__init__(manager, kind, forms[kind.rank])


def type_of(kind: str, runs: int) -> types.Type:
    """Return the type of a field of this kind. Integers are the same in all lanes."""
    if kind in ("real", "complex"):
        return Lanes(kind) if runs > 1 else types.float64 if kind == "real" else types.complex128
    return types.int64 if kind == "integer" else Operand(kind, runs)


def shape_of(kind: types.Type) -> str | None:
    """Return "real", "complex", "vector", "hermitian", "window", "array" or None for a type."""
    if isinstance(kind, Operand | Lanes):
        return kind.shape
    if isinstance(kind, types.Complex):
        return "complex"
    if isinstance(kind, types.Number | types.Boolean):
        return "real"
    if isinstance(kind, types.Array) and kind.ndim <= 2:  # a second axis is of runs
        return "array" if kind.dtype in (types.float64, types.complex128) else None
    return None


def runs_of(*kinds: types.Type) -> int:
    """Return how many runs share the lanes in an operation on these types."""
    return max(RUNS if isinstance(kind, Lanes) else getattr(kind, "runs", 1) for kind in kinds)


def is_stored(kind: types.Type, shape: str) -> bool:
    """Return whether a type is an operand of this shape in memory, and not an expression."""
    return isinstance(kind, Operand) and kind.shape == shape and not kind.operation


class Bridge:
    """Converts values between Numba and `lowering` while one operation is emitted."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder) -> None:
        self.context, self.builder = context, builder

    def unwrap(self, kind: types.Type, raw: ir.Value) -> Any:
        """Return a Numba value as a number, a view of memory, or an expression tree."""
        builder, shape = self.builder, shape_of(kind)
        if isinstance(kind, Lanes) and shape == "real":
            return Value(builder, builder.uitofp(raw, doubles(RUNS)) if kind == TRUTHS else raw)
        if shape == "real":
            return Value(builder, self.context.cast(builder, raw, kind, types.float64))
        if shape == "complex":
            pair = (
                raw
                if kind == COMPLEXES
                else self.context.cast(builder, raw, kind, types.complex128)
            )
            return ComplexValue(
                *(Value(builder, v) for v in cgutils.unpack_tuple(builder, pair, 2))
            )
        if shape == "array":
            size = Value(builder, builder.extract_value(self.array(kind, raw).shape, 0))
            return lowering.Coefficients(lambda k: self.item(kind, raw, k), size)
        members = cgutils.unpack_tuple(builder, raw, len(kind.members))
        if isinstance(kind, StateType):
            return Address(builder, members[0], kind.runs)
        if not kind.operation:
            sizes = (Value(builder, member) for member in members[1:])
            return kind.view(Address(builder, members[0], kind.runs), *sizes)
        operands = tuple(map(self.unwrap, kind.members, members))
        match kind.operation:
            case "negate":
                return lowering.negated(builder, operands[0])
            case "subtract":
                return lowering.Node("add", (operands[0], lowering.negated(builder, operands[1])))
            case "times":
                return lowering.Node("scale", operands[::-1])
            case "divide":
                return lowering.Node("scale", (operands[0], self.reciprocal(operands[1])))
        return lowering.Node(kind.operation, operands)

    def wrap(self, value: Any, runs: int = 1) -> ir.Value:
        """Return a view of memory, or a number spread over at least `runs` lanes, for Numba."""
        if isinstance(value, Value):
            return value.spread(max(runs, value.lanes)).raw
        if isinstance(value, ComplexValue):
            return self.struct([self.wrap(part, max(runs, value.re.lanes)) for part in value])
        return self.struct([member.raw for member in value])

    def struct(self, members: Sequence[ir.Value]) -> ir.Value:
        return cgutils.make_anonymous_struct(self.builder, members)

    def complex(self, kind: types.Type, raw: ir.Value) -> ComplexValue:
        z = self.unwrap(kind, raw)
        return z if isinstance(z, ComplexValue) else ComplexValue(z, constant(self.builder, 0.0))

    def integer(self, kind: types.Type, raw: ir.Value) -> Value:
        return Value(self.builder, self.context.cast(self.builder, raw, kind, types.intp))

    def index(self, kind: types.Type, raw: ir.Value, length: Value) -> Value:
        """Return an index. In checked code it may be negative, and raises if out of range."""
        if not self.context.enable_boundscheck:
            return self.integer(kind, raw)
        index, outside = self.integer(kind, raw).wrapped(length)
        self.refuse(outside, IndexError, "index out of range")
        return index

    def reciprocal(self, z: Number) -> Number:
        """Return 1/z. Checked code scales a complex z first, as NumPy does, against overflow."""
        if isinstance(z, Value) or not self.context.enable_boundscheck:
            return reciprocal(z)
        scale = reciprocal(z.magnitude_bound())
        return reciprocal(z.times(scale)).times(scale)

    def magnitude(self, z: Number) -> Value:
        """Return |z|, with the same scaling in checked code."""
        if isinstance(z, Value):
            return abs(z)
        if not self.context.enable_boundscheck:
            return z.abs2() ** 0.5
        size = z.magnitude_bound()
        return z.times(reciprocal(size)).abs2() ** 0.5 * size

    def refuse(self, condition: ir.Value, kind: type[Exception], cause: str) -> None:
        """In checked code, raise if the condition holds."""
        if self.context.enable_boundscheck:
            self.raise_if(condition, kind, cause)

    def raise_if(self, condition: ir.Value, kind: type[Exception], *cause: str | int) -> None:
        with self.builder.if_then(condition, likely=False):
            self.context.call_conv.return_user_exc(self.builder, kind, cause)

    def array(self, kind: types.Type, raw: ir.Value) -> Any:
        return self.context.make_array(kind)(self.context, self.builder, raw)

    def pointer(self, kind: types.Type, raw: ir.Value, *index: Value) -> ir.Value:
        raws, array = [k.raw for k in index], self.array(kind, raw)
        return cgutils.get_item_pointer(self.context, self.builder, kind, array, raws)

    def item(self, kind: types.Type, raw: ir.Value, k: Value) -> Number:
        """Return element k of an array. A second axis holds runs, and is loaded into the lanes."""
        if kind.ndim == 1:
            return self.unwrap(kind.dtype, self.builder.load(self.pointer(kind, raw, k)))
        start = self.pointer(kind, raw, k, constant(self.builder, 0))
        return Address(self.builder, start, RUNS).load_number()

    def call(self, function: Callable[..., None], *arguments: Any) -> None:
        """Compile a plain Python function of operands in memory and real numbers, and call it."""

        def kind(argument: Any) -> types.Type:
            if isinstance(argument, Value):
                return type_of("real", argument.lanes)
            shapes = {lowering.Vector: "vector", lowering.Window: "window"}
            return Operand(shapes.get(type(argument), "hermitian"), argument.data.runs)

        signature = types.void(*map(kind, arguments))
        raws = list(map(self.wrap, arguments))
        self.context.compile_internal(self.builder, function, signature, raws)


class Argument(NamedTuple):
    """An argument of an operation that is being emitted."""

    kind: types.Type
    raw: ir.Value


def emitter(emit: Callable[..., ir.Value | None]) -> Emitter:
    """Adapt `emit(bridge, *arguments)` to the signature with which Numba asks for code."""

    def for_numba(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, raws: Sequence[ir.Value]
    ) -> ir.Value:
        result = emit(Bridge(context, builder), *map(Argument, signature.args, raws))
        return context.get_dummy_value() if result is None else result

    return for_numba
