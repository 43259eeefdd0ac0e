"""Loops, calls and stack space in LLVM."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from llvmlite import ir
from numba.core import cgutils

from smcg_sim.backends.layout import CACHE_LINE
from smcg_sim.backends.simd.memory import Address
from smcg_sim.backends.simd.values import DOUBLE, INDEX, Value, call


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
    """Otherwise spilled registers straddle cache lines, and in some threads pages."""
    function.attributes.alignstack = CACHE_LINE
    function.attributes.add("nounwind")  # llvmlite writes the alignment only beside another


def outlined(emit: Callable[..., None], *arguments: Address | Value) -> None:
    """Call what `emit` writes as a function, which is compiled once however often it is used."""
    builder, raws = arguments[0].builder, [argument.raw for argument in arguments]
    kind = ir.FunctionType(ir.VoidType(), [raw.type for raw in raws])
    function = cgutils.get_or_insert_function(builder.module, kind, f"smcg_sim{emit.__name__}")
    if function.is_declaration:
        function.linkage, inner = "linkonce_odr", ir.IRBuilder(function.append_basic_block())
        function.attributes.add("noinline")
        align_stack(function)
        pairs = zip(arguments, function.args, strict=True)
        emit(*(replace(argument, builder=inner, raw=raw) for argument, raw in pairs))
        inner.ret_void()
    builder.call(function, raws)


@contextmanager
def temporaries(builder: ir.IRBuilder) -> Iterator[Callable[[Value], ir.Value]]:
    """Gives a function that reserves doubles on the stack until the block ends."""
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
