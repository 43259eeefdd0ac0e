"""Adds to Numba the arithmetic on numbers that hold one run in each SIMD lane.

No lane's arithmetic touches another's. A branch raises `Disagreement` unless all lanes take the
same side.
"""

import math
import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate, bound_function, infer_getattr
from numba.extending import lower_builtin, lower_cast, lower_getattr_generic

from smcg_sim.engine import vectors as primitives
from smcg_sim.engine.compiler.llvm import (
    RUNS,
    Address,
    ComplexValue,
    Number,
    Value,
    constant,
    gathered,
    reciprocal,
)
from smcg_sim.engine.compiler.numba_types import (
    COMPLEXES,
    REALS,
    TRUTHS,
    Argument,
    Bridge,
    Lanes,
    emitter,
    rank_of,
    shape_of,
)
from smcg_sim.engine.compiler.operators import Rule, typed


class Disagreement(Exception):
    """The runs would take different sides of a branch."""


def define(function: Callable, arity: int, result: Rule, emit: Callable[..., Any]) -> None:
    """Register a function of numbers, at least one of which is in lanes.

    `result` maps their ranks to the result's type. `emit` takes their values, and returns a number
    or a function of the Bridge.
    """

    def rule(*kinds: types.Type) -> types.Type | None:
        applies = any(isinstance(kind, Lanes) for kind in kinds) and max(map(rank_of, kinds)) < 3
        return result(*map(rank_of, kinds)) if applies else None

    @emitter
    def lower(bridge: Bridge, *arguments: Argument) -> ir.Value:
        value = emit(*(bridge.unwrap(*argument) for argument in arguments))
        return (
            bridge.wrap(value, RUNS) if isinstance(value, Value | ComplexValue) else value(bridge)
        )

    typed(function, arity)(rule)
    for pattern in product((Lanes, types.Number, types.Boolean), repeat=arity):
        if Lanes in pattern:
            lower_builtin(function, *pattern)(lower)


def widest(*ranks: int) -> Lanes:
    return COMPLEXES if 2 in ranks else REALS


def on_reals(result: types.Type) -> Rule:
    """Return a typing rule that gives `result`, unless an operand is complex."""
    return lambda *ranks: None if 2 in ranks else result


def add(x: Number, y: Number) -> Number:
    if isinstance(x, ComplexValue):
        return x.plus(y)
    return y.plus(x) if isinstance(y, ComplexValue) else x + y


def multiply(x: Number, y: Number) -> Number:
    if isinstance(x, ComplexValue):
        return x.times(y)
    return y.times(x) if isinstance(y, ComplexValue) else x * y


def differ(x: Number, y: Number) -> Value:
    (a, b), (c, d) = (
        z if isinstance(z, ComplexValue) else (z, constant(z.builder, 0.0)) for z in (x, y)
    )
    return a.compare("!=", c) | b.compare("!=", d)


def agreed(x: Value, answer: bool) -> Callable[[Bridge], ir.Value]:
    """Emit bool(x) == answer, which raises `Disagreement` if the lanes differ."""

    def emit(bridge: Bridge) -> ir.Value:
        some = x.compare("!=", 0.0).anywhere()
        others = x.compare("==", 0.0).anywhere()
        bridge.raise_if(bridge.builder.and_(some, others), Disagreement)
        return some if answer else others

    return emit


def lane_by_lane(function: Callable) -> Callable[..., Callable[[Bridge], ir.Value]]:
    """Return an `emit` for `define` that calls Numba's scalar function on each lane."""

    def emit(bridge: Bridge, operands: tuple[Value, ...]) -> ir.Value:
        signature = types.float64(*[types.float64] * len(operands))
        scalar = bridge.context.get_function(function, signature)
        wide = [x.spread(RUNS) for x in operands]
        each = (scalar(bridge.builder, [x.lane(k).raw for x in wide]) for k in range(RUNS))
        return gathered([Value(bridge.builder, raw) for raw in each]).raw

    return lambda *operands: lambda bridge: emit(bridge, operands)


_function: Any
ARITHMETIC = {
    "add": add,
    "sub": lambda x, y: add(x, -y),
    "mul": multiply,
    "truediv": lambda x, y: multiply(x, reciprocal(y)),  # for code compiled without our passes
}
for _name, _emit in ARITHMETIC.items():
    for _function in (_name, f"i{_name}"):
        define(getattr(operator, _function), 2, widest, _emit)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    define(getattr(operator, _name), 2, on_reals(TRUTHS), lambda x, y, s=_sign: x.compare(s, y))
for _function in (np.sqrt, math.sqrt):
    define(_function, 1, on_reals(REALS), lambda x: x**0.5)
for _function in (abs, np.abs):
    define(_function, 1, lambda _: REALS, lambda x: lambda bridge: bridge.magnitude(x).raw)
for _name in ("exp", "log", "tanh"):
    for _function in (getattr(np, _name), getattr(math, _name)):
        define(_function, 1, on_reals(REALS), lane_by_lane(getattr(math, _name)))
define(operator.pow, 2, on_reals(REALS), lane_by_lane(operator.pow))
define(operator.neg, 1, widest, operator.neg)
define(operator.ne, 2, lambda *_: TRUTHS, differ)
define(operator.eq, 2, lambda *_: TRUTHS, lambda x, y: differ(x, y) ^ 1)
define(min, 2, on_reals(REALS), lambda x, y: y.compare("<", x).choose(y, x))
define(max, 2, on_reals(REALS), lambda x, y: y.compare(">", x).choose(y, x))
define(complex, 2, on_reals(COMPLEXES), ComplexValue)
define(bool, 1, on_reals(types.boolean), lambda x: agreed(x, True))
define(operator.not_, 1, on_reals(types.boolean), lambda x: agreed(x, False))
define(
    primitives.anywhere,
    1,
    on_reals(types.boolean),
    lambda x: lambda _: x.compare("!=", 0.0).anywhere(),
)


@typed(primitives.anywhere, 1)
def _type_anywhere(x: types.Type) -> types.Type | None:
    return types.boolean if isinstance(x, types.Boolean) else None


lower_builtin(primitives.anywhere, types.Boolean)(lambda _, __, ___, arguments: arguments[0])


@lower_cast(Lanes, Lanes)
@lower_cast(types.Number, Lanes)
@lower_cast(types.Boolean, Lanes)
def _widen(
    context: BaseContext, builder: ir.IRBuilder, given: types.Type, wanted: Lanes, raw: ir.Value
) -> ir.Value:
    bridge = Bridge(context, builder)
    value: Any = (bridge.complex if wanted == COMPLEXES else bridge.unwrap)(given, raw)
    return bridge.wrap(value.compare("!=", 0.0) if wanted == TRUTHS else value, RUNS)


@infer_getattr
class Parts(AttributeTemplate):
    key = Lanes

    def resolve_real(self, _: Lanes) -> Lanes:
        return REALS

    resolve_imag = resolve_real

    @bound_function("lanes.conjugate")
    def resolve_conjugate(self, kind: Lanes, *_: object) -> Signature:
        return widest(kind.rank)()


@lower_getattr_generic(Lanes)
def _part(
    context: BaseContext, builder: ir.IRBuilder, kind: Lanes, raw: ir.Value, name: str
) -> ir.Value:
    bridge = Bridge(context, builder)
    return bridge.wrap(bridge.complex(kind, raw)[name == "imag"], RUNS)


@lower_builtin("lanes.conjugate", Lanes)
@emitter
def _conjugate(bridge: Bridge, number: Argument) -> ir.Value:
    z = bridge.unwrap(*number)
    return bridge.wrap(z.conj() if isinstance(z, ComplexValue) else z, RUNS)


@typed(operator.setitem, 3)
def _type_scatter(array: types.Type, index: types.Type, value: types.Type) -> types.Type | None:
    fits = shape_of(array) == "array" and array.ndim == 2 and isinstance(index, types.Integer)
    return types.void if fits and isinstance(value, Lanes) else None


@lower_builtin(operator.setitem, types.Array, types.Integer, Lanes)
@emitter
def _scatter(bridge: Bridge, array: Argument, index: Argument, value: Argument) -> None:
    """Emit array[i] = x, which writes column i of an array that has a row for each run."""
    builder, x = bridge.builder, bridge.unwrap(*value)
    for run in range(RUNS):
        pointer = bridge.pointer(*array, constant(builder, run), bridge.integer(*index))
        for k, part in enumerate(x if isinstance(x, ComplexValue) else [x]):
            (Address(builder, pointer) + k).store(part.lane(run))
