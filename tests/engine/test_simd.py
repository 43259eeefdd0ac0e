"""The vector language compiled, against the same source in NumPy; and the compile policy."""

import re

import numba
import numpy as np
import pytest
from helpers import command, gaussian, saved, scene
from numba.core.errors import NumbaError
from numpy.testing import assert_allclose

from smcg_sim import InputError
from smcg_sim.engine.compiler.kernel import OPTIONS, Kernel
from smcg_sim.engine.compiler.layout import pack, unpack
from smcg_sim.engine.compiler.numba_types import StateType
from smcg_sim.engine.compiler.packed_state import as_state, pack_states, unpack_state
from smcg_sim.engine.state import State, fields_of
from smcg_sim.engine.vectors import abs2, conj, dot, norm2, outer, solve

KIND = None  # bound in each kernel


def values_for(m):
    rng = np.random.default_rng(m)
    B = gaussian(rng, m, m)
    vectors = {name: gaussian(rng, m) for name in "xyz"}
    numbers = {"n": 1, "t": 0.5, "u": 0j}
    matrices = {"H": B @ B.conj().T, "G": np.eye(m)}
    return vectors | numbers | matrices | {"X": list(gaussian(rng, 3, m)), "c": gaussian(rng, 3)}


def everything(s):
    s.u = dot(s.x, s.y - 2 * s.z) / (1 + 2j) + conj(s.x[-1])
    s.t = norm2(s.x) + abs2(s.u) / 3
    s.x = s.H @ s.x  # the target is also the operand
    s.y -= s.u * (s.H @ s.z) / s.t + s.c @ s.X
    s.G = 2 * s.H + outer(s.x - s.z) / 7
    for _ in range(12):  # long enough for the matrix's factor to be folded in
        s.H = 0.7 * s.H + outer(s.z)
    s.H[0, 0] += 1
    s.z = solve(s.H, -s.y, 0.25)
    s.X[s.n] = s.z / s.u
    s.n += len(s.X)


def on_buffer(buffer):
    everything(as_state(buffer, KIND))


@pytest.fixture(scope="module")
def kernel():
    return Kernel(on_buffer, checked=True, KIND=StateType(fields_of(values_for(2))))


@pytest.mark.parametrize("m", [1, 2, 7, 8, 9, 16, 17, 40])
def test_compiled_statements_mean_what_they_do_in_numpy(kernel, m):
    values = values_for(m)
    plain, buffer = State(values), pack_states([values], fields_of(values))[0]
    everything(plain)
    kernel(buffer)
    compiled = unpack_state(buffer, fields_of(values))
    for name in values:
        assert_allclose(getattr(compiled, name), getattr(plain, name), 1e-9, err_msg=name)


def test_an_index_out_of_range_raises(kernel):
    values = values_for(4) | {"n": 3}
    with pytest.raises(IndexError):
        kernel(pack_states([values], fields_of(values))[0])


@pytest.mark.parametrize("m", [1, 8, 13])
def test_packing_loses_nothing(m):
    vectors = gaussian(np.random.default_rng(0), 3, 2, m)
    assert (unpack(pack(vectors), m) == vectors).all()
    assert pack(vectors).ctypes.data % 64 == 0


def llvm_of(function, *arguments, **options):
    compiled = numba.njit(function, **options)
    compiled(*arguments)
    return compiled.inspect_llvm(compiled.signatures[0])


def test_numbas_private_option_still_turns_reference_counts_off():
    def allocating(x):
        return np.zeros(3)[0] + x

    assert "NRT_MemInfo_alloc" in llvm_of(allocating, 1.0)
    with pytest.raises(NumbaError):
        llvm_of(allocating, 1.0, **OPTIONS)


def test_products_are_explicit_vectors():
    values = values_for(16)
    kind = StateType(fields_of(values))

    def product(buffer):
        s = as_state(buffer, kind)
        s.x = s.H @ s.y

    code = llvm_of(product, pack_states([values], fields_of(values))[0], **OPTIONS)
    assert len(re.findall(r"fmul[^\n]*<8 x double>", code)) >= 32


def test_the_cache_holds_only_what_was_listed_and_survives_damage(tmp_path):
    def run():
        environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return command("run", saved(scene(["das"], runs=1)), "--force", environment=environment)

    first, second = run(), run()
    assert "Compiling" in first.stderr and "Compiling" not in second.stderr
    (loop,) = tmp_path.glob("cache/*/*adapt*.nbc")
    loop.write_bytes(loop.read_bytes()[:100])
    assert run().stdout == first.stdout


def test_a_closure_variable_with_no_value_is_named():
    def scaling(is_scaled):
        if is_scaled:
            gain = 2.0
        return Kernel(lambda x: gain * x if is_scaled else x)

    assert scaling(True)(1.5) == 3
    with pytest.raises(InputError, match="gain has no value"):
        scaling(False)(1.5)
