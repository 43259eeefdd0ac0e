"""Adds to Numba the operators and functions on vectors, matrices and windows."""

import operator
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.errors import TypingError
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, type_callable

from smcg_sim.engine import vectors as primitives
from smcg_sim.engine.compiler import lowering
from smcg_sim.engine.compiler.llvm import RUNS, Address, Value, repeat
from smcg_sim.engine.compiler.numba_types import (
    Argument,
    Bridge,
    Implementation,
    Lanes,
    Operand,
    emitter,
    is_stored,
    runs_of,
    shape_of,
    type_of,
)
from smcg_sim.engine.compiler.triangle import Triangle

Rule = Callable[..., types.Type | None]  # from the arguments' types to the result's
NUMBER = ("real", "complex")
SAME = [("vector", "vector"), ("hermitian", "hermitian")]
SCALED = [("vector", "real"), ("vector", "complex"), ("hermitian", "real")]

# function -> the shapes of its arguments -> the tree node that it builds, and that node's shape
EXPRESSIONS: dict[Callable, dict[tuple[str, ...], tuple[str, str]]] = {
    operator.add: {shapes: ("add", shapes[0]) for shapes in SAME},
    operator.sub: {shapes: ("subtract", shapes[0]) for shapes in SAME},
    operator.neg: {shapes[:1]: ("negate", shapes[0]) for shapes in SAME},
    operator.mul: {shapes: ("scale", shapes[0]) for shapes in SCALED}
    | {shapes[::-1]: ("times", shapes[0]) for shapes in SCALED},
    operator.truediv: {shapes: ("divide", shapes[0]) for shapes in SCALED},
    operator.matmul: {
        ("hermitian", "vector"): ("product", "vector"),
        ("vector", "window"): ("combine", "vector"),
        ("array", "window"): ("combine", "vector"),
    },
    primitives.outer: {("vector",): ("outer", "hermitian")},
    primitives.solve: {("hermitian", "vector", "real"): ("solve", "vector")},
}
IN_PLACE = {operator.iadd: operator.add, operator.isub: operator.sub, operator.imul: operator.mul}


def matrices_in(kind: types.Type) -> int:
    """Return how many stored matrices a matrix expression adds up."""
    if shape_of(kind) != "hermitian":
        return 0
    return sum(map(matrices_in, kind.members)) if kind.operation else 1


def expression(function: Callable, *arguments: types.Type) -> Operand | None:
    """Return the type of function(*arguments), or None if the language does not have it."""
    node = EXPRESSIONS[function].get(tuple(map(shape_of, arguments)))  # type: ignore[arg-type]
    if node is None or (
        node[0] in ("product", "solve") and not is_stored(arguments[0], "hermitian")
    ):
        return None
    if any(getattr(kind, "ndim", 1) > 1 for kind in arguments) and runs_of(*arguments) == 1:
        return None
    result = Operand(node[1], runs_of(*arguments), node[0], tuple(map(types.unliteral, arguments)))
    return result if matrices_in(result) <= 1 else None


def typed(function: Callable, arity: int) -> Callable[[Rule], Rule]:
    """Register a rule that gives the function's result type, or None where it does not apply."""

    def register(rule: Rule) -> Rule:
        # Numba reads the number of arguments from the signature.
        fixed = [lambda a: rule(a), lambda a, b: rule(a, b), lambda a, b, c: rule(a, b, c)]
        type_callable(function)(lambda _: fixed[arity - 1])
        return rule

    return register


def build_tree(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Emit an expression's node, which only holds its operands."""
    tree = Bridge(context, builder).struct(arguments)
    return impl_ret_borrowed(context, builder, signature.return_type, tree)  # it may hold an array


def define_expression(function: Callable, meaning: Callable) -> None:
    """Register `function` as building the trees that EXPRESSIONS lists under `meaning`."""
    numbers = types.Number, types.Boolean, Lanes
    classes = {"real": numbers, "complex": numbers, "array": (types.Array,)}
    patterns = {
        pattern
        for shapes in EXPRESSIONS[meaning]
        for pattern in product(*(classes.get(shape, (Operand,)) for shape in shapes))
    }
    typed(function, len(min(patterns, key=len)))(lambda *arguments: expression(meaning, *arguments))
    for pattern in patterns:
        lower_builtin(function, *pattern)(build_tree)


for _function in [*EXPRESSIONS, *IN_PLACE]:
    define_expression(_function, IN_PLACE.get(_function, _function))


@intrinsic
def divide(_: Context, x: types.Type, y: types.Type) -> Implementation | None:
    """Compute x / y. It replaces Numba's complex division, which is slow and raises on zero."""
    if tree := expression(operator.truediv, x, y):
        return tree(x, y), build_tree
    if shape_of(x) not in NUMBER or shape_of(y) not in NUMBER:
        return None
    real = shape_of(x) == shape_of(y) == "real"
    runs = runs_of(x, y)

    @emitter
    def emit(bridge: Bridge, above: Argument, below: Argument) -> ir.Value:
        divisor = bridge.unwrap(*below)
        if real:
            return bridge.wrap(bridge.unwrap(*above) / divisor, runs)
        return bridge.wrap(bridge.complex(*above).times(bridge.reciprocal(divisor)), runs)

    return type_of("real" if real else "complex", runs)(x, y), emit


@typed(primitives.dot, 2)
def _type_dot(x: types.Type, y: types.Type) -> types.Type | None:
    return type_of("complex", x.runs) if shape_of(x) == shape_of(y) == "vector" else None


@lower_builtin(primitives.dot, Operand, Operand)
@emitter
def _dot(bridge: Bridge, x: Argument, y: Argument) -> ir.Value:
    return bridge.wrap(lowering.dot(bridge, x.kind.runs, bridge.unwrap(*x), bridge.unwrap(*y)))


@typed(len, 1)
def _type_len(x: types.Type) -> types.Type | None:
    return types.intp if isinstance(x, Operand) and not x.operation else None


@lower_builtin(len, Operand)
@emitter
def _len(bridge: Bridge, x: Argument) -> ir.Value:
    return bridge.unwrap(*x)[-1].raw


@typed(operator.getitem, 2)
def _item_type(x: types.Type, index: types.Type) -> types.Type | None:
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not all(isinstance(k, types.Integer) for k in indices):
        return None
    if not isinstance(x, Operand) or x.operation:
        return None
    items = {"vector": ["complex"], "hermitian": [None, "complex"], "window": ["vector", "complex"]}
    kind = dict(enumerate(items[x.shape], start=1)).get(len(indices))  # type: ignore[arg-type]
    return kind and type_of(kind, x.runs)


@typed(operator.setitem, 3)
def _type_setitem(x: types.Type, index: types.Type, value: types.Type) -> types.Type | None:
    item = shape_of(_item_type(x, index))
    fits = shape_of(value) in {"vector": ("vector",), "complex": NUMBER}.get(item or "", ())
    return types.void if fits else None


def locate(bridge: Bridge, operand: Argument, index: Argument) -> tuple[Any, list[Value]]:
    """Return the view of an indexed operand, and its checked indices."""
    x, parts = bridge.unwrap(*operand), [index]
    if isinstance(index.kind, types.BaseTuple):
        parts = list(map(Argument, index.kind, cgutils.unpack_tuple(bridge.builder, index.raw)))
    sizes = x[-1], x.size
    return x, [bridge.index(*part, size) for part, size in zip(parts, sizes, strict=False)]


@lower_builtin(operator.getitem, Operand, types.Any)
@emitter
def _getitem(bridge: Bridge, operand: Argument, index: Argument) -> ir.Value:
    x, indices = locate(bridge, operand, index)
    return bridge.wrap(x.get(*indices))


@lower_builtin(operator.setitem, Operand, types.Any, types.Any)
@emitter
def _setitem(bridge: Bridge, operand: Argument, index: Argument, value: Argument) -> None:
    x, indices = locate(bridge, operand, index)
    if isinstance(x, Triangle) and bridge.context.enable_boundscheck:
        raise TypingError("a plug-in may write elements that a lower triangle cannot hold")
    if isinstance(x, lowering.Window) and len(indices) == 1:
        lowering.assign(bridge, x.get(*indices), bridge.unwrap(*value))
    else:
        x.set(*indices, bridge.complex(*value))


@intrinsic
def window(_: Context, packed: types.Type, size: types.Type) -> Implementation | None:
    """View a packed array, (vector, packed) or (vector, packed, lane), as vectors of this size."""

    @emitter
    def emit(bridge: Bridge, rows: Argument, elements: Argument) -> ir.Value:
        builder, array = bridge.builder, bridge.array(*rows)
        length = Value(builder, cgutils.unpack_tuple(builder, array.shape)[0])
        data = Address(builder, array.data)
        return bridge.wrap(lowering.Window(data, bridge.integer(*elements), length))

    if packed in (types.float64[:, ::1], types.float64[:, :, ::1]):
        return Operand("window", 1 if packed.ndim == 2 else RUNS)(packed, size), emit
    return None


@intrinsic
def prefetch(_: Context, vectors: types.Type, k: types.Type) -> Implementation:
    """Load vectors[k] into the cache. It replaces `loop.prefetch` in compiled code."""

    @emitter
    def emit(bridge: Bridge, rows: Argument, index: Argument) -> None:
        data, size = bridge.unwrap(*rows).get(bridge.integer(*index))
        with repeat(data.blocks(size)) as j:
            data.block(j).prefetch_block()

    return types.void(vectors, k), emit
