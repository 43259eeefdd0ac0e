"""Our passes over Numba's intermediate code."""

import operator
from typing import Any

import llvmlite.binding
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import TypingError
from numba.core.ir_utils import build_definitions
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import IRProcessing

from smcg_sim.backends.simd.control import align_stack
from smcg_sim.backends.simd.effects import Analysis
from smcg_sim.backends.simd.fields import set_field
from smcg_sim.backends.simd.numba_types import Operand
from smcg_sim.backends.simd.operators import divide


@register_pass(mutates_CFG=False, analysis_only=False)
class UseOwnOperations(FunctionPass):
    """Turn `s.name = value` and `x / y` into calls of `set_field` and `divide`."""

    _name = "smcg_sim_own_operations"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        notes: Any = {}, set()
        state.metadata["writes"] = notes  # for `effects`
        for block in state.func_ir.blocks.values():
            block.body = [
                new for old in block.body for new in self.rewrite(block.scope, old, *notes)
            ]
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True

    @staticmethod
    def rewrite(
        scope: Any, statement: Any, assignments: dict[str, str], in_place: set[str]
    ) -> list[Any]:
        place, emitted = statement.loc, []

        def hold(value: Any) -> Any:
            emitted.append(ir.Assign(value, scope.make_temp(place), place))
            return emitted[-1].target

        def call(function: Any, *arguments: Any) -> Any:
            return ir.Expr.call(hold(ir.Global("own", function, place)), arguments, (), place)

        value: Any = getattr(statement, "value", None)
        if isinstance(statement, ir.SetAttr):
            field = hold(ir.Const(statement.attr, place))
            assignments[hold(call(set_field, statement.target, field, value)).name] = statement.attr
            return emitted
        binary = isinstance(value, ir.Expr) and value.op in ("binop", "inplace_binop")
        if binary and value.op == "inplace_binop":
            in_place.add(statement.target.name)
        if binary and value.fn in (operator.truediv, operator.itruediv):
            statement.value = call(divide, value.lhs, value.rhs)
        return [*emitted, statement]


@register_pass(mutates_CFG=False, analysis_only=True)
class CheckMeaning(FunctionPass):
    """An expression is worked out where it is used, so one held in a variable could go stale."""

    _name = "smcg_sim_held_expressions"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                target, is_argument = assignment.target, isinstance(assignment.value, ir.Arg)
                kind = state.typemap[target.name]
                if (
                    isinstance(kind, Operand)
                    and kind.operation
                    and not (target.is_temp or is_argument)
                ):
                    name = target.unversioned_name
                    advice = f"return {name} from init, and write s.{name}"
                    raise TypingError(
                        f"a local variable cannot hold a new {kind.shape}; {advice}", assignment.loc
                    )
        Analysis(state, *state.metadata["writes"]).run()
        return False


class AlignedLower(Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        align_stack(self.function)


@register_pass(mutates_CFG=True, analysis_only=False)
class AlignedLowering(NativeLowering):
    _name, lowering_class = "smcg_sim_aligned_lowering", AlignedLower


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(UseOwnOperations, IRProcessing)
        passes.add_pass_after(CheckMeaning, NopythonTypeInference)
        passes.passes = [
            (AlignedLowering if own is NativeLowering else own, text) for own, text in passes.passes
        ]
        passes.finalize()
        return [passes]


class InlinedLibrary(JITCodeLibrary):
    """A helper only ever runs inlined, so optimising it and making its machine code is waste."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # callers get this copy, which it keeps
        names = [own.name for own in self._final_module.global_variables if "NumbaEnv" in own.name]
        stub = "\n".join(f'@"{name}" = common global i8* null' for name in names)
        self._final_module = llvmlite.binding.parse_assembly(stub)


class HelperPipeline(Pipeline):
    def define_pipelines(self) -> list[Any]:
        name = self.state.func_id.func_qualname
        self.state.library = InlinedLibrary(self.state.targetctx.codegen(), name)
        return super().define_pipelines()
