"""The result file: other programs open it, and bad ones are named."""

import json
import os
import random
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from helpers import ROOT, assert_identical, received, scene
from numpy.testing import assert_array_equal

import smcg_sim
from smcg_sim import InputError
from smcg_sim.core import hdf5

pytestmark = pytest.mark.quick
LABEL = "SM-CG λ=0.9"
SWEEP = {"snr_db": {"set": "desired.snr_db", "values": [0, 10, 20]}}


@pytest.fixture
def result():
    return smcg_sim.run(scene(["rls", {"type": "sm-cg", "label": LABEL}], sweep=SWEEP), "out.h5")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def test_h5py_sees_named_axes(result):
    with h5py.File("out.h5") as file:
        axes = [dimension[0].name for dimension in file["sinr_db"].dims]
        assert axes == ["/snr_db", "/algorithm", "/snapshot"]
        assert_array_equal(file["sinr_db"], result.sinr_db)
        assert_array_equal(file["snapshot"], range(1, 201))
        assert np.isnan(file["bound"][:, 0]).all() and (file["bound"][:, 1] > 0).all()
        assert json.loads(file["scenario"][()])["algorithms"][1]["eta"] == 0.5
        assert json.loads(file["provenance"][()])["software"]["smcg-sim"] == smcg_sim.__version__
    assert smcg_sim.load("out.h5").algorithm == ["rls", LABEL]


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_opens_it(result, engine):
    with xarray.open_dataset("out.h5", engine=engine) as opened:
        for name, expected in result.to_xarray().items():
            assert opened[name].dims == expected.dims
            assert_array_equal(opened[name], expected)
        assert_array_equal(opened.sinr_db.sel(snr_db=10, snapshot=200), result.sinr_db[1, :, -1])


@needs("h5dump")
def test_h5dump_opens_it(result):
    subprocess.run(["h5dump", "out.h5"], check=True, capture_output=True)
    subprocess.run(
        ["h5dump", "-d", "sinr_db", "-b", "LE", "-o", "raw", "out.h5"],
        check=True,
        capture_output=True,
    )
    assert_array_equal(np.fromfile("raw"), result.sinr_db.ravel())


@needs("octave")
def test_octave_opens_it_and_what_apply_writes(result, cli):
    np.save("data.npy", received(4, 100)[0])
    cli("apply", "data.npy", "--doa-deg", 80, "-o", "applied.h5")
    script = """r = load('out.h5'); a = load('applied.h5'); s = jsondecode(r.scenario);
        printf('%.17g ', r.sinr_db(200, 2, 3), s.runs, a.output_imag(100), r.algorithm(1, 1));"""
    done = subprocess.run(
        ["octave", "--no-gui", "--quiet", "--eval", script], capture_output=True, text=True
    )
    with h5py.File("applied.h5") as file:
        expected = [result.sinr_db[2, 1, 199], 12, file["output_imag"][0, 99], ord("r")]
    assert list(map(float, done.stdout.split())) == expected, done.stderr
    assert "warning" not in done.stderr


@pytest.mark.parametrize("command", ["show", "plot"])
def test_a_file_that_cannot_be_read_is_named_with_the_cause(result, cli, command):
    whole = Path("out.h5").read_bytes()
    Path("cut.h5").write_bytes(whole[: len(whole) // 2])
    Path("text.h5").write_text("runs: 5")
    with h5py.File("foreign.h5", "w") as file:
        file["sinr_db"] = [1, 2]
    with h5py.File("out.h5", "r+") as file:
        file["format_version"][()] = 3
    causes = {
        "cut": "cut short",
        "text": "not an HDF5",
        "foreign": "did not write",
        "out": "upgrade",
    }
    for name, cause in (causes | {"absent": "no such file"}).items():
        assert cause in cli(command, f"{name}.h5", status=2).stderr


@pytest.mark.parametrize("opener", ["h5py", "h5netcdf", "netcdf4"])
def test_a_result_that_is_open_elsewhere_loads_and_gains_runs(result, caplog, opener):
    caplog.set_level("INFO")
    with h5py.File("out.h5") if opener == "h5py" else xarray.open_dataset("out.h5", engine=opener):
        assert_identical(smcg_sim.load("out.h5"), result)
        smcg_sim.run(result, "out.h5", runs=20)
        assert smcg_sim.load("out.h5").runs == 20
    assert "Carrying on: 36 of 60" in caplog.text and os.listdir() == ["out.h5"]


@pytest.mark.parametrize("cause", ["filter 305", "upgrade", "too little free memory"])
def test_a_whole_file_that_cannot_be_read_here_is_left_alone(result, monkeypatch, cause):
    def out_of_memory(*arguments):
        raise MemoryError

    with h5py.File("out.h5", "r+") as file:
        if cause == "upgrade":
            file["format_version"][()] = 3
        elif cause == "filter 305":
            del file["bound"]
            shape, packed = result.bound.shape, {"compression": 305, "allow_unknown_filter": True}
            dataset = file.create_dataset("bound", shape, float, chunks=shape, **packed)
            dataset.id.write_direct_chunk((0, 0, 0), b"packed")
        else:
            monkeypatch.setattr(hdf5, "array", out_of_memory)
    before = Path("out.h5").read_bytes()
    for call in (lambda: smcg_sim.load("out.h5"), lambda: smcg_sim.run(result, "out.h5", runs=20)):
        with pytest.raises(InputError, match=cause) as refusal:
            call()
        assert "damaged" not in str(refusal.value)
    assert os.listdir() == ["out.h5"] and Path("out.h5").read_bytes() == before


def test_damage_never_gives_other_numbers():
    path, rng, refused = ROOT / "tests" / "format_1" / "result.h5", random.Random(1), 0
    whole, expected = path.read_bytes(), smcg_sim.load(path)
    for _ in range(400):
        damaged = bytearray(whole)
        damaged[rng.randrange(len(whole))] = rng.randrange(256)
        Path("damaged.h5").write_bytes(damaged)
        try:
            loaded = smcg_sim.load("damaged.h5")
        except InputError:
            refused += 1
        else:
            assert_identical(loaded, expected)
            assert loaded.scenario == expected.scenario
    assert refused
