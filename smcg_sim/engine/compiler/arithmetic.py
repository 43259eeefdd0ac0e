"""Makes the scalar arithmetic in a user's code give Python's answer, or an error at its line.

Python's integers have no limit, and a machine's have 64 bits. So each operation that makes an
integer is first estimated in floating point, and raises if the estimate does not fit. An operation
with no estimate here is refused, unless it is known to be exact.
"""

import math
import operator
from collections.abc import Callable, Mapping

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import StateDict
from numba.core.lowering import Lower

from smcg_sim.core.usercode import OURS, WAY_OUT, at_line
from smcg_sim.engine.compiler.llvm import Value
from smcg_sim.engine.compiler.numba_types import Bridge

LIMIT = 9.2e18  # just under 2⁶³, which leaves room for the estimate's rounding


class NotAnInteger(Exception):
    """An integer result does not fit. The arguments are a file, a line and the cause."""


# Each estimate takes two doubles. It is NaN or infinite where the machine has no right answer.
def _power(a: float, b: float) -> float:
    return a**b if 0 <= b < 2.0**53 else math.nan  # a larger double cannot be odd


def _left_shift(a: float, b: float) -> float:
    return a * 2.0**b if 0 <= b < 64 else math.nan


def _right_shift(a: float, b: float) -> float:
    return a if 0 <= b < 64 else math.nan


def _quotient(a: float, b: float) -> float:
    return a / b if b != 0 else math.nan


OVERFLOW = "the result does not fit a machine integer; make one operand a real number, as in 2.0"
POWER = (
    "an integer to a negative or large power is no machine integer; make the base a real number, "
    "as in 2.0 ** k"
)
SHIFT = "this shift does not fit a machine integer; multiply by 2.0 ** k instead"
CONVERSION = "this number is too large for a machine integer, or is not finite"

RULES: list[tuple[tuple[Callable, ...], Callable[[float, float], float], str]] = [
    ((operator.add, np.add), lambda a, b: a + b, OVERFLOW),
    ((operator.sub, np.subtract), lambda a, b: a - b, OVERFLOW),
    ((operator.mul, np.multiply, np.square), lambda a, b: a * b, OVERFLOW),
    ((operator.neg, np.negative), lambda a, b: -a, OVERFLOW),
    ((operator.invert, np.invert), lambda a, b: -a - 1, OVERFLOW),
    ((abs, np.abs), lambda a, b: abs(a), OVERFLOW),
    ((operator.and_, operator.or_, operator.xor), lambda a, b: max(a, b), OVERFLOW),
    ((operator.pow, pow, np.power), _power, POWER),
    ((operator.lshift, np.left_shift), _left_shift, SHIFT),
    ((operator.rshift, np.right_shift), _right_shift, SHIFT),
    (
        (operator.floordiv, operator.mod, divmod, np.floor_divide, np.mod, np.fmod),
        _quotient,
        "this divides an integer by zero",
    ),
    ((int, round, math.floor, math.ceil, math.trunc), lambda a, b: a, CONVERSION),
]
ESTIMATES = {function: rule[1:] for rule in RULES for function in rule[0]}
EXACT = {
    *(min, max, operator.pos, math.gcd, np.gcd, np.minimum, np.maximum, np.sign, np.real, np.imag),
    *(np.floor, np.ceil, np.trunc, np.round, np.conj),
    *(np.bitwise_and, np.bitwise_or, np.bitwise_xor),
}


def is_checked(place: ir.Loc) -> bool:
    """Return whether this is a user's line. Our code is tested, and runs without checks."""
    return not place.filename.startswith(OURS)


def _type_of(variable: ir.Var, typemap: Mapping[str, types.Type]) -> types.Type:
    """Return a variable's type, ignoring that it may be None or a known constant."""
    kind = typemap[variable.name]
    return types.unliteral(kind.type if isinstance(kind, types.Optional) else kind)


def _operation(
    expression: ir.Expr, typemap: Mapping[str, types.Type]
) -> tuple[Callable | None, list[ir.Var]]:
    """Return the function and operands of an operation on numbers, or else (None, [])."""
    function, operands = None, []
    if expression.op in ("binop", "inplace_binop"):
        function = expression.fn if expression.op == "binop" else expression.immutable_fn
        operands = [expression.lhs, expression.rhs]
    elif expression.op == "unary":
        function, operands = expression.fn, [expression.value]
    elif expression.op == "call":
        callee, operands = typemap[expression.func.name], list(expression.args)
        if isinstance(callee, types.NumberClass) and isinstance(callee.dtype, types.Integer):
            function = int
        elif isinstance(callee, types.Function):
            function = callee.typing_key
    numbers = all(isinstance(_type_of(x, typemap), types.Number | types.Boolean) for x in operands)
    return (function, operands) if function and operands and numbers else (None, [])


def _on_booleans(state: StateDict) -> list[tuple[ir.Expr, Callable | None]]:
    """Return each operation on booleans alone in a user's code, with its function."""
    found = []
    for block in state.func_ir.blocks.values():
        for expression in block.find_exprs():
            function, operands = _operation(expression, state.typemap)
            kinds = [_type_of(x, state.typemap) for x in operands]
            booleans = kinds and all(isinstance(kind, types.Boolean) for kind in kinds)
            if booleans and is_checked(expression.loc):
                found.append((expression, function))
    return found


def rewrite_boolean_products(state: StateDict) -> bool:
    """Turn a * b on booleans into a & b, which stays a boolean. Returns whether there were any."""
    products = [
        expression
        for expression, function in _on_booleans(state)
        if function is operator.mul and expression.op != "call"
    ]
    for product in products:
        product.op, product.fn = "binop", operator.and_
    return bool(products)


def refuse_ambiguous_booleans(state: StateDict) -> None:
    """Refuse operations that differ between Python's booleans and NumPy's.

    A comparison may give either kind, and compiled code cannot tell which.
    """
    causes = {
        operator.add: "a sum of booleans is 2 in Python and True in NumPy; "
        "write int(a) + int(b) to count them, or a | b",
        operator.invert: "~ on a boolean gives -1 or -2 in Python, and the opposite in NumPy; "
        "write not",
        operator.is_: "`is` on booleans differs between Python and NumPy; write ==",
        operator.is_not: "`is not` on booleans differs between Python and NumPy; write !=",
    }
    for expression, function in _on_booleans(state):
        if function in causes:
            raise at_line(expression.loc.filename, expression.loc.line, causes[function])


def guard_integers(lower: Lower, expression: ir.Expr) -> None:
    """Emit the check that comes before an expression, if it makes integers from numbers."""
    function, operands = _operation(expression, lower.fndesc.typemap)
    if not function or function in EXACT:
        return
    result = lower.fndesc.calltypes[expression].return_type
    result = result.dtype if isinstance(result, types.UniTuple) else result  # as from divmod
    if not isinstance(result, types.Integer):
        return
    place = expression.loc.filename, expression.loc.line
    if function not in ESTIMATES:
        cause = "compiled, this function may give another integer than Python does"
        raise at_line(*place, f"{cause}. {WAY_OUT}")
    estimate, cause = ESTIMATES[function]
    context, builder, double = lower.context, lower.builder, types.float64
    a, *rest = (
        context.cast(builder, lower.loadvar(x.name), lower.typeof(x.name), double) for x in operands
    )
    raw = context.compile_internal(builder, estimate, double(double, double), [a, (rest or [a])[0]])
    # NumPy keeps a short integer short, as from a table of int8, where Numba widens it.
    kinds = [] if function is int else [_type_of(x, lower.fndesc.typemap) for x in operands]
    integers = [kind for kind in (result, *kinds) if isinstance(kind, types.Integer)]
    low = max(-LIMIT, *(kind.minval for kind in integers))
    high = min(LIMIT, *(kind.maxval for kind in integers))
    outside = Value(builder, raw).outside(float(low), float(high))
    Bridge(context, builder).raise_if(outside.raw, NotAnInteger, *place, cause)
