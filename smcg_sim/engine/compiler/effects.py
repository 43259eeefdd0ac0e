"""Finds the places in typed code where machine code would not do what NumPy does.

In compiled code a field is one place in memory, and an expression is evaluated where it is used.
That differs from NumPy if a variable still refers to a field when the field is given a new array,
or if an operand changes before its expression is evaluated.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

from llvmlite.ir import Value
from numba import types
from numba.core import analysis, ir
from numba.core.compiler import StateDict
from numba.core.typing import Context
from numba.extending import intrinsic

from smcg_sim.core.usercode import at_line, is_the_users
from smcg_sim.engine.compiler.numba_types import (
    Bridge,
    Implementation,
    Lanes,
    Operand,
    StateType,
    emitter,
    is_stored,
)
from smcg_sim.engine.records import Snapshot

Origin = int | tuple[str, str]  # an argument's position, or a state and its field
NUMBERS = types.Number, types.Boolean, types.Array, Lanes
PLAIN = *NUMBERS, types.NoneType, types.Callable, types.Module, StateType  # these hold no field

HOOK_LOOPS = set[CodeType]()  # functions that call an algorithm's hooks, with its state first


class Reference(NamedTuple):
    origin: Origin
    pending: bool  # in an expression that is not yet evaluated


class Write(NamedTuple):
    origin: Origin
    rebinds: bool  # in NumPy it leaves the old array as it was
    place: tuple[str, int]


class Aliased(Exception):
    """A field changes while its old value is needed. The arguments are file, line and field."""


class Effects:
    """The arrays that a function writes, returns and holds, by argument or by state field."""

    def __init__(self) -> None:
        self.writes: set[Write] = set()
        self.returns: set[Reference] = set()
        self.held: set[tuple[Reference, Write]] = set()  # each is still needed after that write
        self.reads_symbol = False


class EffectAnalysis:
    """Finds a function's effects. The functions that it calls must be analysed first.

    `assignments` maps the results of `set_field` to the fields' names. `in_place` names the results
    of += and similar operators.
    """

    def __init__(self, state: StateDict, assignments: dict[str, str], in_place: set[str]) -> None:
        self.types, self.blocks = state.typemap, state.func_ir.blocks
        self.assignments, self.in_place = assignments, in_place
        self.references: dict[str, set[Reference]] = defaultdict(set)
        self.func_ir, self.function = state.func_ir, state.func_id.func
        self.effects = vars(self.function).setdefault("effects", Effects())

    def run(self) -> None:
        """Record the effects on the function, or raise Aliased."""
        statements = [statement for block in self.blocks.values() for statement in block.body]
        while sum(self._follow(each) for each in statements if isinstance(each, ir.Assign)):
            pass
        for statement, live in self._with_live_names():
            if isinstance(statement, ir.Return):
                self.effects.returns |= self.references[statement.value.name]
            writes, held = self._effects_of(statement)
            self.effects.writes |= writes
            self.effects.reads_symbol |= self._reads_symbol(getattr(statement, "value", None))
            needed = [
                self.references[name]
                for name in live
                if not is_stored(self.types.get(name), "window")
            ]
            held |= {
                (each, write) for references in needed for each in references for write in writes
            }
            for reference, write in held:
                if reference.origin == write.origin and (reference.pending or write.rebinds):
                    name = "an argument" if isinstance(write.origin, int) else write.origin[1]
                    raise Aliased(*write.place, name)
            self.effects.held |= {pair for pair in held if int in (type(x.origin) for x in pair)}

    def _follow(self, assignment: ir.Assign) -> bool:
        """Record what a variable may refer to. Return whether anything was added."""
        value, kind = assignment.value, self.types.get(assignment.target.name)
        if isinstance(kind, PLAIN):
            return False
        if isinstance(value, ir.Arg):
            found = {Reference(value.index, False)}
        elif callee := self._callee(value):
            found = {
                each for returned in callee.returns for each in self._in_caller(returned, value)
            }
        elif _is(value, "getattr") and isinstance(state := self.types[value.value.name], StateType):
            found = {Reference((state.name, value.attr), False)}
        else:
            inputs = value.list_vars() if isinstance(value, ir.Expr) else [value]
            found = {r for x in inputs if isinstance(x, ir.Var) for r in self.references[x.name]}
        if isinstance(kind, Operand) and kind.operation:
            found = {reference._replace(pending=True) for reference in found}
        known = self.references[assignment.target.name]
        is_new = not found <= known
        known |= found
        return is_new

    def _with_live_names(self) -> Iterator[tuple[ir.Stmt, set[str]]]:
        """Yield each statement, with the earlier variables that are read after it."""
        graph = analysis.compute_cfg_from_blocks(self.blocks)
        uses = analysis.compute_use_defs(self.blocks)
        entering = analysis.compute_live_map(graph, self.blocks, uses.usemap, uses.defmap)
        for label, block in self.blocks.items():
            live = {name for after, _ in graph.successors(label) for name in entering[after]}
            for statement in reversed(block.body):
                made = {statement.target.name} if isinstance(statement, ir.Assign) else set()
                yield statement, live - made
                live = (live | {variable.name for variable in statement.list_vars()}) - made

    def _effects_of(self, statement: ir.Stmt) -> tuple[set[Write], set[tuple[Reference, Write]]]:
        """Return a statement's writes, and the references that its callee holds across a write."""
        place = os.path.abspath(statement.loc.filename), statement.loc.line
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            name = statement.target.name
            rebinds = (
                is_stored(self.types[name], "window") and statement.value.name not in self.in_place
            )
            return {Write(each.origin, rebinds, place) for each in self.references[name]}, set()
        call = statement.value if isinstance(statement, ir.Assign) else None
        if call and (field := self.assignments.get(statement.target.name)):
            origin = self.types[call.args[0].name].name, field
            return {Write(origin, call.args[2].name not in self.in_place, place)}, set()
        if not (callee := self._callee(call)):
            return set(), set()

        def in_caller(write: Write) -> set[Write]:
            line = write.place if is_the_users(write.place[0]) else place
            targets = self._in_caller(Reference(write.origin, False), call)
            return {Write(target.origin, write.rebinds, line) for target in targets}

        writes = {each for write in callee.writes for each in in_caller(write)}
        if self.function.__code__ in HOOK_LOOPS:
            self._guard_weights(call, writes)
        held = {
            (r, w) for x, y in callee.held for r in self._in_caller(x, call) for w in in_caller(y)
        }
        return writes, held

    def _reads_symbol(self, value: ir.Inst | None) -> bool:
        """Return whether an expression reads a Snapshot's symbol, or all of its fields at once."""
        if callee := self._callee(value):
            return callee.reads_symbol
        if not isinstance(value, ir.Expr) or value.op == "phi":
            return False
        kinds = [self.types.get(variable.name) for variable in value.list_vars()]
        uses_snapshot = any(getattr(kind, "instance_class", None) is Snapshot for kind in kinds)
        if value.op == "call" and isinstance(self.types[value.func.name], types.NamedTupleClass):
            return False
        return uses_snapshot and (value.op != "getattr" or value.attr == "symbol")

    def _guard_weights(self, call: ir.Expr, writes: set[Write]) -> None:
        """Refuse a write to s.w by any hook but `update`."""
        weights = self.types[self.func_ir.arg_names[0]].name, "w"
        if self.func_ir.get_definition(call.func).name != "update":
            for write in writes:
                if write.origin == weights:
                    raise at_line(*write.place, "only update may change s.w; move that there")

    def _callee(self, value: ir.Inst | None) -> Effects | None:
        kind = self.types[value.func.name] if value and _is(value, "call") else None
        is_ours = isinstance(kind, types.Dispatcher)
        return vars(kind.dispatcher.py_func).get("effects") if kind and is_ours else None

    def _in_caller(self, reference: Reference, call: ir.Expr) -> set[Reference]:
        """Return the caller's references that a callee's reference stands for."""
        if not isinstance(reference.origin, int):
            return {reference}
        code = self.types[call.func.name].dispatcher.py_func.__code__
        given = [x for name, x in call.kws if name == code.co_varnames[reference.origin]]
        stop = reference.origin + 1 if reference.origin < code.co_argcount else None
        given += [*call.args[reference.origin : stop], *filter(None, [call.vararg])]
        return {
            Reference(each.origin, each.pending or reference.pending)
            for variable in given
            for each in self.references[variable.name]
        }


@intrinsic
def reads_symbol(_: Context, function: types.Dispatcher) -> Implementation:
    """Return, as a constant in compiled code, whether a called function reads x.symbol.

    The answer is thus cached with the machine code.
    """

    @emitter
    def emit(bridge: Bridge, _: object) -> Value:
        effects = function.dispatcher.py_func.effects
        return bridge.context.get_constant(types.boolean, effects.reads_symbol)

    return types.boolean(function), emit


def _is(value: ir.Inst | None, operation: str) -> bool:
    return isinstance(value, ir.Expr) and value.op == operation
