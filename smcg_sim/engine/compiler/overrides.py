"""Everything that overrides a private part of Numba: options, compiler passes and the disk cache.

Check this file first when a new version of Numba comes out.
"""

import hashlib
import operator
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import llvmlite
import llvmlite.binding
import numba
from llvmlite.ir import Value
from numba import types
from numba.core import analysis, caching, ir, serialize
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, CompileResult, DefaultPassBuilder, StateDict
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.dispatcher import Dispatcher
from numba.core.errors import TypingError
from numba.core.funcdesc import FunctionDescriptor
from numba.core.ir_utils import build_definitions
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.typing import Context, Signature
from numba.core.untyped_passes import IRProcessing
from numba.extending import intrinsic

from smcg_sim.core.errors import RunError
from smcg_sim.core.files import replacing
from smcg_sim.core.fingerprint import digest
from smcg_sim.core.reads import earlier_work
from smcg_sim.engine.compiler import arithmetic
from smcg_sim.engine.compiler.effects import EffectAnalysis
from smcg_sim.engine.compiler.llvm import align_stack
from smcg_sim.engine.compiler.numba_types import Argument, Bridge, Implementation, Operand, emitter
from smcg_sim.engine.compiler.operators import divide
from smcg_sim.engine.compiler.packed_state import set_field


@register_pass(mutates_CFG=False, analysis_only=False)
class ReplaceOperations(FunctionPass):
    """Turn `s.name = value` and `x / y` into calls of `set_field` and `divide`."""

    _name = "smcg_sim_replace_operations"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: StateDict) -> bool:
        notes: tuple[dict[str, str], set[str]] = {}, set()
        state.metadata["writes"] = notes  # for `effects`
        for block in state.func_ir.blocks.values():
            block.body = [
                new for old in block.body for new in self.rewrite(block.scope, old, *notes)
            ]
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True

    @staticmethod
    def rewrite(
        scope: ir.Scope, statement: ir.Stmt, assignments: dict[str, str], in_place: set[str]
    ) -> list[ir.Stmt]:
        place, emitted = statement.loc, []

        def temporary(value: ir.Inst) -> ir.Var:
            emitted.append(ir.Assign(value, scope.make_temp(place), place))
            return emitted[-1].target

        def call(function: Callable, *arguments: ir.Var) -> ir.Expr:
            return ir.Expr.call(
                temporary(ir.Global("replacement", function, place)), arguments, (), place
            )

        value: ir.Expr = getattr(statement, "value", None)
        if isinstance(statement, ir.SetAttr):
            field = temporary(ir.Const(statement.attr, place))
            assignments[temporary(call(set_field, statement.target, field, value)).name] = (
                statement.attr
            )
            return emitted
        binary = isinstance(value, ir.Expr) and value.op in ("binop", "inplace_binop")
        if binary and value.op == "inplace_binop":
            in_place.add(statement.target.name)
        if binary and value.fn in (operator.truediv, operator.itruediv):
            statement.value = call(divide, value.lhs, value.rhs)
        return [*emitted, statement]


@intrinsic
def _require_assigned(_: Context, is_assigned: types.Type) -> Implementation:
    @emitter
    def emit(bridge: Bridge, flag: Argument) -> None:
        bridge.raise_if(bridge.builder.not_(flag.raw), UnboundLocalError)

    return types.void(types.boolean), emit


@register_pass(mutates_CFG=False, analysis_only=False)
class GuardVariables(FunctionPass):
    """Raise, as Python does, if a user's variable is read before it is set. Numba would give 0."""

    _name = "smcg_sim_guard_variables"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: StateDict) -> bool:
        blocks = state.func_ir.blocks
        if not arithmetic.is_checked(state.func_ir.loc):
            return False
        entry = blocks[min(blocks)]
        inherited = analysis.compute_use_defs(blocks).usemap.values()
        # Guard what a block reads from an earlier one. LLVM drops the checks that cannot fail.
        names = {name for names in inherited for name in names if not name.startswith("$")}
        names -= set(state.func_ir.arg_names)
        flags = {name: entry.scope.make_temp(entry.loc) for name in sorted(names)}
        for block in blocks.values():
            block.body = [
                new for old in block.body for new in self.rewrite(block.scope, old, flags)
            ]
        unset = ir.Const(False, entry.loc)
        entry.body[:0] = [ir.Assign(unset, flag, entry.loc) for flag in flags.values()]
        state.func_ir._definitions = build_definitions(blocks)
        return bool(flags)

    @staticmethod
    def rewrite(scope: ir.Scope, statement: ir.Stmt, flags: dict[str, ir.Var]) -> list[ir.Stmt]:
        """Return the statement, with checks of the variables it reads and a flag for its target."""
        place, emitted = statement.loc, []
        names = [variable.name for variable in statement.list_vars()]
        target = statement.target.name if isinstance(statement, ir.Assign) else None
        if target:
            names.remove(target)
        for name in filter(flags.__contains__, names):
            require = scope.make_temp(place)
            call = ir.Expr.call(require, [flags[name]], (), place)
            emitted.append(
                ir.Assign(ir.Global("require", _require_assigned, place), require, place)
            )
            emitted.append(ir.Assign(call, scope.make_temp(place), place))
        emitted.append(statement)
        if target in flags:
            emitted.append(ir.Assign(ir.Const(True, place), flags[target], place))
        return emitted


@register_pass(mutates_CFG=False, analysis_only=False)
class TypeInference(NopythonTypeInference):
    """Infer types as Numba does, but keep a product of booleans boolean, as NumPy does."""

    _name = "smcg_sim_type_inference"

    def run_pass(self, state: StateDict) -> bool:
        declared = state.return_type
        super().run_pass(state)
        while arithmetic.rewrite_boolean_products(state):
            state.return_type = declared
            super().run_pass(state)
        arithmetic.refuse_ambiguous_booleans(state)
        return True


@register_pass(mutates_CFG=False, analysis_only=True)
class CheckMeaning(FunctionPass):
    """Refuse code whose result would differ from NumPy's. See `effects`.

    An expression is evaluated where it is used, so one that is held in a variable could go stale.
    """

    _name = "smcg_sim_held_expressions"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: StateDict) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                target = assignment.target
                is_argument = isinstance(assignment.value, ir.Arg)
                kind = state.typemap[target.name]
                if (
                    isinstance(kind, Operand)
                    and kind.operation
                    and not (target.is_temp or is_argument)
                ):
                    name = target.unversioned_name
                    advice = f"return {name} from init, and write s.{name}"
                    raise TypingError(
                        f"a local variable cannot hold a new {kind.shape}; {advice}",
                        assignment.loc,
                    )
        EffectAnalysis(state, *state.metadata["writes"]).run()
        return False


class Lowerer(Lower):
    """Lowers as Numba does, but aligns the stack and checks a user's integer arithmetic."""

    def setup_function(self, description: FunctionDescriptor) -> None:
        super().setup_function(description)
        align_stack(self.function)

    def lower_expr(self, result: types.Type, expression: ir.Expr) -> Value:
        if arithmetic.is_checked(expression.loc):
            arithmetic.guard_integers(self, expression)
        return super().lower_expr(result, expression)


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(NativeLowering):
    _name, lowering_class = "smcg_sim_lowering", Lowerer


class Pipeline(CompilerBase):
    """Numba's nopython pipeline, with the passes above."""

    def define_pipelines(self) -> list[PassManager]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(ReplaceOperations, IRProcessing)
        passes.add_pass_after(GuardVariables, IRProcessing)
        passes.add_pass_after(CheckMeaning, NopythonTypeInference)
        replaced = {NopythonTypeInference: TypeInference, NativeLowering: Lowering}
        passes.passes = [(replaced.get(step, step), text) for step, text in passes.passes]
        passes.finalize()
        return [passes]


class InlinedLibrary(JITCodeLibrary):
    """Skips optimising a helper and making its machine code, since it only ever runs inlined."""

    _final_module: llvmlite.binding.ModuleRef

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # callers get this copy, which it keeps
        names = [
            each.name for each in self._final_module.global_variables if "NumbaEnv" in each.name
        ]
        stub = "\n".join(f'@"{name}" = common global i8* null' for name in names)
        self._final_module = llvmlite.binding.parse_assembly(stub)


class HelperPipeline(Pipeline):
    def define_pipelines(self) -> list[PassManager]:
        name = self.state.func_id.func_qualname
        self.state.library = InlinedLibrary(self.state.targetctx.codegen(), name)
        return super().define_pipelines()


# Only `contract` of the fast-math flags: the others would remove the checks for NaN.
OPTIONS = {
    "pipeline_class": Pipeline,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # no reference counts on array slices, and so no allocation either
}
HELPER_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": HelperPipeline}


class _Entries:
    """Stores compiled kernels on disk, in place of Numba's IndexDataCacheFile.

    Numba numbers a function's entries and lists them in an index, with no lock. Two processes that
    compile at once can take the same number, and then load each other's machine code. Here an entry
    is named after its signature and processor, so there is no index. An entry that cannot be read
    is compiled again.
    """

    def __init__(self, folder: str, stem: str) -> None:
        self.folder, self.stem = folder, stem

    def _path(self, key: tuple) -> Path:
        signature, processor = key[:2]
        name = digest(str(signature), processor, numba.__version__, llvmlite.__version__)
        return Path(self.folder, f"{self.stem}.{name}.nbc")

    def load(self, key: tuple) -> object:
        with suppress(OSError), earlier_work():
            content = self._path(key).read_bytes()
            if content[:32] == hashlib.sha256(content[32:]).digest():
                stored_key, code = pickle.loads(content[32:])
                return code if stored_key == key else None
        return None

    def save(self, key: tuple, code: object) -> None:
        content = serialize.dumps((key, code))
        with replacing(self._path(key)) as file:
            file.write(hashlib.sha256(content).digest() + content)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._cache_file = _Entries(self.cache_path, self._impl.filename_base)

    def save_overload(self, signature: Signature, code: CompileResult) -> None:
        with suppress(OSError, RunError):  # the disk is full, or the folder is another user's
            super().save_overload(signature, code)


def cached(dispatcher: Dispatcher) -> Dispatcher:
    """Return the dispatcher with a disk cache that processes, users and processors can share."""
    with suppress(RuntimeError, OSError):  # no folder can be written: compile every time
        dispatcher._cache = _Cache(dispatcher.py_func)  # type: ignore[attr-defined]
    return dispatcher
