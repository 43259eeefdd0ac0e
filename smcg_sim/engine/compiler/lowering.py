"""Emits the loops for each statement of the vector language.

An operator only builds a tree. The statement that uses the tree, an assignment or a dot product,
evaluates it in one pass over the blocks. It needs no temporary vector unless the tree contains a
matrix. The same loops serve both layouts, since an address knows how many runs it interleaves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from llvmlite import ir

from smcg_sim.engine.compiler.llvm import (
    Address,
    ComplexValue,
    Number,
    Sum,
    Value,
    constant,
    repeat,
    temporaries,
)

MAX_TEMPORARY = 2**17  # doubles; more could overflow a thread's stack
# A matrix's factor is multiplied into its elements when it leaves [1/FOLD, FOLD].
FOLD = 16.0


class Vector(NamedTuple):
    """A packed vector in memory."""

    data: Address
    size: Value

    def block(self, j: Value) -> ComplexValue:
        return self.data.block(j).load_block()

    def get(self, k: Value) -> ComplexValue:
        return self.data.element(k).load_complex()

    def set(self, k: Value, z: ComplexValue) -> None:
        self.data.element(k).store_complex(z)


class Window(NamedTuple):
    """`length` packed vectors of `size` elements in memory."""

    data: Address
    size: Value
    length: Value

    def get(self, j: Value, k: Value | None = None) -> Any:
        row = Vector(self.data.block(j * self.data.blocks(self.size)), self.size)
        return row if k is None else row.get(k)

    def set(self, j: Value, k: Value, z: ComplexValue) -> None:
        self.get(j).set(k, z)


class Coefficients(NamedTuple):
    """An array of real or complex numbers, to the left of `@`."""

    at: Callable[[Value], Number]
    size: Value


@dataclass(frozen=True)
class Node:
    """An operation in an expression tree."""

    operation: str
    operands: tuple[Any, ...]


Expression = Vector | Node


class Statement:
    """Emits one statement. The bridge to Numba calls compiled Python, and raises errors."""

    def __init__(self, reserve: Callable[[Value], ir.Value], bridge: Any, runs: int) -> None:
        self._reserve, self.bridge = reserve, bridge
        self.layout = Address(bridge.builder, None, runs)

    def reserve(self, blocks: Value) -> Address:
        doubles = blocks * (2 * self.layout.lanes)
        too_many = constant(doubles.builder, MAX_TEMPORARY).below(doubles)
        self.bridge.refuse(too_many, ValueError, "a vector in this expression is too long")
        return Address(doubles.builder, self._reserve(doubles), self.layout.runs)

    def temporary(self, size: Value) -> Vector:
        return Vector(self.reserve(self.layout.blocks(size)), size)

    def alike(self, first: Value, second: Value) -> Value:
        """Return the size of two operands. In checked code, raise if they differ."""
        self.bridge.refuse(first.differs(second), ValueError, "vectors of different lengths")
        return first

    def blocks_of(self, x: Expression) -> tuple[Value, Callable[[Value], ComplexValue]]:
        """Return the size of x, and a function that emits its j-th block."""
        match x:
            case Node("add", (left, Node("scale", (operand, factor)))):
                size, first = self.blocks_of(left)
                other, second = self.blocks_of(operand)
                return self.alike(size, other), lambda j: first(j).plus_product(second(j), factor)
            case Node("add", (left, right)):
                size, first = self.blocks_of(left)
                other, second = self.blocks_of(right)
                return self.alike(size, other), lambda j: first(j).plus(second(j))
            case Node("scale", (operand, factor)):
                size, block = self.blocks_of(operand)
                return size, lambda j: block(j).times(factor)
            case Node("combine", (coefficients, window)):
                return window.size, self.combination(coefficients, window)
            case Node("product", (matrix, operand)):
                result = self.temporary(matrix.size)
                self.multiply(result, matrix, operand)
                return self.blocks_of(result)
            case Node("solve", (matrix, operand, loading)):
                solution = self.write(None, operand)
                self.alike(matrix.size, solution.size)
                matrix.solve(self, solution, loading)
                return self.blocks_of(solution)
        assert isinstance(x, Vector)
        return x.size, x.block

    def write(self, target: Vector | None, x: Expression) -> Vector:
        """Evaluate x into the target, or into a temporary."""
        size, block = self.blocks_of(x)
        target = target or self.temporary(size)
        with repeat(self.layout.blocks(self.alike(target.size, size))) as j:
            target.data.block(j).store_complex(block(j))
        return target

    def stored(self, x: Expression) -> Vector:
        return x if isinstance(x, Vector) else self.write(None, x)

    def combination(
        self, coefficients: Coefficients | Expression, window: Window
    ) -> Callable[[Value], ComplexValue]:
        """Return a function that emits the j-th block of Σ c[k]·X[k]."""
        if not isinstance(coefficients, Coefficients):
            vector = self.write(None, coefficients)
            coefficients = Coefficients(vector.get, vector.size)
        self.alike(coefficients.size, window.length)

        def block(j: Value) -> ComplexValue:
            total = Sum(self.layout)
            with repeat(window.length) as k:
                total.add_product(window.get(k).block(j), coefficients.at(k))
            return total.result()

        return block

    def multiply(self, result: Vector, matrix: Any, x: Expression) -> None:
        """Emit result ← Hx. Since x may be the result, it is first copied, times H's factor."""
        scaled = self.write(None, Node("scale", (x, matrix.data.load_number())))
        self.alike(result.size, self.alike(matrix.size, scaled.size))
        matrix.multiply(result, scaled)

    def write_matrix(self, target: Any, x: Any) -> None:
        """Emit target ← βH + Σ α·vvᴴ. β only changes the factor, so it costs nothing."""
        builder = self.bridge.builder
        terms = list(matrix_terms(x, constant(builder, 1.0)))
        outers = [(alpha, self.stored(v)) for alpha, v in terms if isinstance(v, Vector | Node)]
        factor = constant(builder, 0.0)
        for beta, matrix in terms:
            if isinstance(matrix, type(target)):
                self.alike(target.size, matrix.size)
                target.data.copy_from(matrix.data, target.blocks())
                factor = beta * target.data.load_number()
        target.set_factor(self, factor)
        for alpha, v in outers:
            self.alike(target.size, v.size)
            target.add_outer(self, alpha, v)


def negated(builder: ir.IRBuilder, x: object) -> Node:
    """Return −x. The sign joins any factor, so that x − c·v compiles to fused multiply-adds."""
    match x:
        case Node("scale", (operand, factor)):
            return Node("scale", (operand, -factor))
    return Node("scale", (x, constant(builder, -1.0)))


def matrix_terms(x: object, factor: Value) -> Iterator[tuple[Value, Any]]:
    """Yield a matrix expression's terms: (factor, matrix), or (factor, v) for vvᴴ."""
    match x:
        case Node("add", operands):
            for operand in operands:
                yield from matrix_terms(operand, factor)
        case Node("scale", (operand, by)):
            yield from matrix_terms(operand, factor * by)
        case Node("outer", (vector,)):
            yield factor, vector
        case _:
            yield factor, x


@contextmanager
def statement_in(bridge: Any, runs: int) -> Iterator[Statement]:
    with temporaries(bridge.builder) as reserve:
        yield Statement(reserve, bridge, runs)


def assign(bridge: Any, target: Any, x: Any) -> None:
    """Emit target ← x, for a vector or a matrix."""
    with statement_in(bridge, target.data.runs) as statement:
        match target, x:
            case Vector(), Node("product", (matrix, operand)):
                statement.multiply(target, matrix, operand)
            case Vector(), _:
                statement.write(target, x)
            case _:
                statement.write_matrix(target, x)


def dot(bridge: Any, runs: int, x: Expression, y: Expression) -> ComplexValue:
    """Emit xᴴy."""
    with statement_in(bridge, runs) as statement:
        size, left = statement.blocks_of(x)
        other, right = statement.blocks_of(y)
        total = Sum(statement.layout)
        with repeat(statement.layout.blocks(statement.alike(size, other))) as j:
            total.add_product(left(j).conj(), right(j))
        return total.result().map(lambda part: part.total(runs))
