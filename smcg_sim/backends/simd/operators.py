"""Teaches Numba the operators and primitives on vectors, matrices and windows."""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, lower_builtin, type_callable

from smcg_sim.backends.simd import lowering
from smcg_sim.backends.simd.control import repeat
from smcg_sim.backends.simd.memory import Address
from smcg_sim.backends.simd.numba_types import (
    Bridge,
    Lanes,
    Operand,
    is_stored,
    runs_of,
    shape_of,
    type_of,
)
from smcg_sim.backends.simd.triangle import Triangle
from smcg_sim.backends.simd.values import RUNS, Value, reciprocal
from smcg_sim.language import primitives

NUMBER = ("real", "complex")
SAME = [("vector", "vector"), ("hermitian", "hermitian")]
SCALED = [("vector", "real"), ("vector", "complex"), ("hermitian", "real")]

# function -> the shapes of its arguments -> the tree node that it builds, and that node's shape
EXPRESSIONS: dict[Any, dict[tuple[str, ...], tuple[str, str]]] = {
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


def matrices_in(kind: Any) -> int:
    """How many stored matrices a matrix expression adds up."""
    if shape_of(kind) != "hermitian":
        return 0
    return sum(map(matrices_in, kind.members)) if kind.operation else 1


def expression(function: Any, *arguments: Any) -> Operand | None:
    """The type of function(*arguments), if the language has it."""
    node = EXPRESSIONS[function].get(tuple(map(shape_of, arguments)))  # type: ignore[arg-type]
    if node is None or (
        node[0] in ("product", "solve") and not is_stored(arguments[0], "hermitian")
    ):
        return None
    if any(getattr(kind, "ndim", 1) > 1 for kind in arguments) and runs_of(*arguments) == 1:
        return None
    result = Operand(node[1], runs_of(*arguments), node[0], tuple(map(types.unliteral, arguments)))
    return result if matrices_in(result) <= 1 else None


def typed(function: Any, arity: int) -> Callable[[Any], Any]:
    """Register a rule that gives the function's result type, or None where it does not apply."""

    def register(rule: Any) -> Any:
        # Numba reads the number of arguments from the signature.
        fixed = [lambda a: rule(a), lambda a, b: rule(a, b), lambda a, b, c: rule(a, b, c)]
        type_callable(function)(lambda _: fixed[arity - 1])
        return rule

    return register


def build_tree(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    tree = Bridge(context, builder).struct(arguments)
    return impl_ret_borrowed(context, builder, signature.return_type, tree)  # it may hold an array


def define_expression(function: Any, meaning: Any) -> None:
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
def divide(_: Any, x: Any, y: Any) -> Any:
    """x / y. `compiler` swaps this in, as Numba's complex division is slow and raises on zero."""
    if tree := expression(operator.truediv, x, y):
        return tree(x, y), build_tree
    if shape_of(x) not in NUMBER or shape_of(y) not in NUMBER:
        return None
    real, runs = shape_of(x) == shape_of(y) == "real", runs_of(x, y)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bridge = Bridge(context, builder)
        divisor = bridge.unwrap(y, arguments[1])
        if real:
            return bridge.wrap(bridge.unwrap(x, arguments[0]) / divisor, runs)
        return bridge.wrap(bridge.complex(x, arguments[0]).times(reciprocal(divisor)), runs)

    return type_of("real" if real else "complex", runs)(x, y), emit


@typed(primitives.dot, 2)
def _type_dot(x: Any, y: Any) -> Any:
    return type_of("complex", x.runs) if shape_of(x) == shape_of(y) == "vector" else None


@lower_builtin(primitives.dot, Operand, Operand)
def _dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    bridge = Bridge(context, builder)
    x, y = map(bridge.unwrap, signature.args, arguments)
    return bridge.wrap(lowering.dot(bridge, signature.args[0].runs, x, y))


@typed(len, 1)
def _type_len(x: Any) -> Any:
    return types.intp if isinstance(x, Operand) and not x.operation else None


@lower_builtin(len, Operand)
def _len(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return Bridge(context, builder).unwrap(signature.args[0], arguments[0])[-1].raw


@typed(operator.getitem, 2)
def _item_type(x: Any, index: Any) -> Any:
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    if not all(isinstance(k, types.Integer) for k in indices):
        return None
    if not isinstance(x, Operand) or x.operation:
        return None
    items = {"vector": ["complex"], "hermitian": [None, "complex"], "window": ["vector", "complex"]}
    kind = dict(enumerate(items[x.shape], start=1)).get(len(indices))  # type: ignore[arg-type]
    return kind and type_of(kind, x.runs)


@typed(operator.setitem, 3)
def _type_setitem(x: Any, index: Any, value: Any) -> Any:
    item = shape_of(_item_type(x, index))
    fits = shape_of(value) in {"vector": ("vector",), "complex": NUMBER}.get(item or "", ())
    return types.void if fits else None


def locate(bridge: Bridge, signature: Any, arguments: Any) -> tuple[Any, list[Value]]:
    """The operand being indexed, and its checked indices."""
    x, kind = bridge.unwrap(signature.args[0], arguments[0]), signature.args[1]
    if isinstance(kind, types.BaseTuple):
        pairs = list(zip(kind, cgutils.unpack_tuple(bridge.builder, arguments[1]), strict=True))
    else:
        pairs = [(kind, arguments[1])]
    return x, [
        bridge.index(*pair, size) for pair, size in zip(pairs, (x[-1], x.size), strict=False)
    ]


@lower_builtin(operator.getitem, Operand, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    bridge = Bridge(context, builder)
    x, indices = locate(bridge, signature, arguments)
    return bridge.wrap(x.get(*indices))


@lower_builtin(operator.setitem, Operand, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    bridge = Bridge(context, builder)
    x, indices = locate(bridge, signature, arguments)
    if isinstance(x, Triangle) and context.enable_boundscheck:
        raise TypingError("a triangle cannot hold whatever a plug-in may write to an element")
    if isinstance(x, lowering.Window) and len(indices) == 1:
        lowering.assign(bridge, x.get(*indices), bridge.unwrap(signature.args[2], arguments[2]))
    else:
        x.set(*indices, bridge.complex(signature.args[2], arguments[2]))
    return context.get_dummy_value()


@intrinsic
def window(_: Any, packed: Any, size: Any) -> Any:
    """The rows of a packed 2-D array, as a window of vectors with `size` elements.

    A third axis is of runs.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bridge = Bridge(context, builder)
        array = bridge.array(packed, arguments[0])
        length = Value(builder, cgutils.unpack_tuple(builder, array.shape)[0])
        data = Address(builder, array.data)
        return bridge.wrap(lowering.Window(data, bridge.integer(size, arguments[1]), length))

    if packed in (types.float64[:, ::1], types.float64[:, :, ::1]):
        return Operand("window", 1 if packed.ndim == 2 else RUNS)(packed, size), emit
    return None


@intrinsic
def prefetch(_: Any, vectors: Any, k: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bridge = Bridge(context, builder)
        data, size = bridge.unwrap(vectors, arguments[0]).get(bridge.integer(k, arguments[1]))
        with repeat(data.blocks(size)) as j:
            data.block(j).prefetch_block()
        return context.get_dummy_value()

    return types.void(vectors, k), emit
