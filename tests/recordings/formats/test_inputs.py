"""Every file that a recording is made of counts as an input, which no output may replace."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from scipy.io import savemat
from writers import PARTS, X, collection, hdf5, sigmf_files, tar, virtual

from smcg_sim.core.reads import watched
from smcg_sim.recordings.formats.reader import open_recording
from smcg_sim.recordings.rig import Rig


def sigmf_collection():
    collection("all.sigmf-collection")
    return ["all.sigmf-collection"]


def sigmf_archive():
    tar("x.sigmf", *(files := sigmf_files("x", PARTS)))
    for file in files:
        Path(file).unlink()
    return ["x.sigmf"]


def a_file_for_each_channel():
    np.save("0.npy", X[:, 0].real)
    savemat("1.mat", {"x": X[:, 1].real})
    hdf5("2.h5", x=X[:, 2].real)
    soundfile.write("3.flac", X[:, 3].real.astype("i2"), 8000)
    return ["0.npy", "1.mat", "2.h5", "3.flac"]


def linked_twice():
    Path("folder").mkdir()
    hdf5("folder/target.h5", x=X)
    hdf5("folder/between.h5", x=h5py.ExternalLink("target.h5", "/x"))
    hdf5("folder/x.h5", x=h5py.ExternalLink("between.h5", "/x"))
    return ["folder/x.h5"]


def stored_outside():
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", data=X, external="x.bin")
    return ["x.h5"]


@pytest.mark.parametrize(
    "write",
    [
        sigmf_collection,
        sigmf_archive,
        a_file_for_each_channel,
        linked_twice,
        virtual,
        stored_outside,
    ],
)
def test_all_files_are_inputs_once_the_recording_is_open(write):
    names = write()
    with watched() as opened, open_recording(names, Rig()):
        files = [path for path in Path().rglob("*") if path.is_file()]
        assert [path for path in files if not opened.has_read(path)] == []


@pytest.mark.parametrize(("write", "output"), [(linked_twice, "target.h5"), (virtual, "1.h5")])
def test_an_output_may_not_replace_a_linked_file(cli, write, output):
    path = Path("folder", output)
    arguments = *write(), "--azimuth-deg", 80, "--force", "-o", path
    before = path.read_bytes()
    assert "is an input" in cli("apply", *arguments, status=2).stderr
    assert path.read_bytes() == before
