"""Each format gives the samples that were saved, or a refusal with the true cause."""

import errno
import hashlib
import random
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from scipy.io import savemat, wavfile
from writers import (
    PAIRS,
    PARTS,
    X,
    collection,
    column_major,
    hdf5,
    read,
    sigmf_files,
    tar,
    virtual,
    wav,
)

from smcg_sim import InputError, RunError, scan
from smcg_sim.recordings import limits
from smcg_sim.recordings.formats import containers, reader


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_SAMPLES", 4 * 70)


def with_class(name, code, **arrays):
    """Changes each variable's MATLAB class, and leaves its storage."""
    savemat(name, arrays)
    data, at = bytearray(Path(name).read_bytes()), 128
    while at < len(data):
        data[at + 16] = code
        at += 8 + int.from_bytes(data[at + 4 : at + 8], "little")
    Path(name).write_bytes(data)


def test_matlab_variables_go_by_their_class_and_not_their_storage():
    counts = X + 2048 + 2048j
    with_class("double.mat", 6, I=counts.real.astype("u2"), Q=counts.imag.astype("i4"))
    assert_array_equal(read("double.mat"), counts)
    with_class("uint8.mat", 9, x=X + 128 + 128j)
    assert_array_equal(read("uint8.mat"), X)


def test_matlab_cells_and_struct_arrays():
    cells, structs = np.empty(4, object), np.zeros(2, [("x", object)])
    cells[:], structs["x"] = list(X.T), [2 * X, X]
    savemat("cells.mat", {"c": cells, "note": "at sea"})
    assert_array_equal(read("cells.mat"), X)
    savemat("structs.mat", {"s": structs})
    with pytest.raises(InputError, match=r"s\(1\).x .* s\(2\).x .*`variable"):
        read("structs.mat")
    assert_array_equal(read("structs.mat", variable="s(2).x"), X)
    hdf5("v73.mat", b"MATLAB 7.3", **{"#refs#/a": column_major(X), "s/x": column_major(2 * X)})
    with h5py.File("v73.mat", "r+") as file:
        file.create_dataset("c", data=[[file["#refs#/a"].ref]], dtype=h5py.ref_dtype)
    assert_array_equal(read("v73.mat", variable="c{1}"), X)
    assert_array_equal(read("v73.mat", variable="s.x"), 2 * X)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="it needs Octave")
def test_what_octave_saves():
    savemat("in.mat", {"x": X})
    script = """load in.mat; I = real(x); Q = imag(x); s.x = x; save text.mat x; save -v4 v4.mat x;
        save -binary binary.mat x; save -zip zip.mat x; save -hdf5 s.h5 s; save -hdf5 iq.h5 I Q"""
    subprocess.run(["octave-cli", "-q", "--no-history", "--eval", script], check=True)
    for name in ("v4.mat", "s.h5", "iq.h5"):
        assert_array_equal(read(name, layout="channels-last"), X)
    for variable in ("s.x", "s/value/x/value"):
        assert_array_equal(read("s.h5", variable=variable), X)
    for name in ("text.mat", "binary.mat", "zip.mat"):
        with pytest.raises(InputError, match="save -v7"):
            read(name)


def test_hdf5_links():
    hdf5("target.h5", x=X, alias=h5py.SoftLink("/x"), loop=h5py.SoftLink("/"))
    hdf5("linked.h5", x=h5py.ExternalLink("target.h5", "/x"))
    for name, variable in ("target.h5", None), ("target.h5", "alias"), ("linked.h5", None):
        assert_array_equal(read(name, variable=variable), X)
    Path("target.h5").unlink()
    hdf5("linked.h5", ch0=X[:, 0], ch1=h5py.ExternalLink("target.h5", "/x"), ch2=X[:, 2])
    for variable in None, "ch*":
        with pytest.raises(InputError, match=r"ch1 is a link to target\.h5, which is missing"):
            read("linked.h5", variable=variable)
    assert_array_equal(read("linked.h5", variable=("ch0", "ch2")), X[:, [0, 2]])


@pytest.mark.parametrize("dtype", ["i2", "u2"])
def test_packed_netcdf_variables_are_unpacked(dtype):
    with netCDF4.Dataset("x.nc", "w") as file:
        file.createDimension("time", 300), file.createDimension("channel", 4)
        for name, part, step in ("I", X.real, 0.5), ("Q", X.imag, 0.125):
            variable = file.createVariable(name, dtype, ("time", "channel"), fill_value=9999)
            variable.scale_factor, variable.add_offset = step, -200.0
            variable[:] = part
    assert_array_equal(read("x.nc"), X)
    with netCDF4.Dataset("x.nc", "r+") as file:
        file["Q"][7, 2] = np.ma.masked
    with pytest.raises(InputError, match=r"snapshot 7, channel 2 .* missing"):
        scan("x.nc")


def test_netcdf_samples_that_were_never_written_are_refused():
    with netCDF4.Dataset("x.nc", "w") as file:
        file.createDimension("time", 400), file.createDimension("channel", 4)
        for name, part in ("I", X.real), ("Q", X.imag):
            file.createVariable(name, "f4", ("time", "channel"))[:300] = part
    assert_array_equal(read("x.nc", snapshots=":300"), X)
    with pytest.raises(InputError, match=r"snapshot 300, channel 0 .* missing"):
        scan("x.nc")


def test_a_virtual_dataset_needs_all_its_sources():
    (name,) = virtual()
    assert_array_equal(read(name), X)
    Path("folder/1.h5").unlink()
    with pytest.raises(InputError, match=r"source x in 1\.h5 is missing"):
        read(name)


def test_a_missing_filter_is_named():
    with h5py.File("x.h5", "w") as file:
        packed = {"chunks": (300, 4), "compression": 32999, "allow_unknown_filter": True}
        file.create_dataset("x", (300, 4), complex, **packed).id.write_direct_chunk((0, 0), b"x")
    with pytest.raises(InputError, match="filter 32999, which is not installed"):
        read("x.h5")


@pytest.mark.parametrize("how", ["swmr", "latest", "earliest"])
def test_a_file_that_its_recorder_has_open(how):
    np.save("x.npy", X)
    script = f"""import h5py, numpy
file = h5py.File('x.h5', 'w', libver={how.replace("swmr", "latest")!r})
file['iq'] = numpy.load('x.npy')
{"file.swmr_mode = True" * (how == "swmr")}
{"file.flush()" * (how != "earliest")}
print(flush=True), input()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as recorder:
        recorder.stdout.readline()
        if how == "swmr":
            assert_array_equal(read("x.h5"), X)
        else:
            with pytest.raises(InputError, match="another program has it open for writing"):
                read("x.h5")
        recorder.communicate(b"\n")
    with h5py.File("x.h5"):  # as in a notebook
        assert_array_equal(read("x.h5"), X)


@pytest.mark.parametrize("user_block", [None, 512])
def test_a_file_whose_recorder_has_crashed(user_block):
    script = f"""import h5py, os
file = h5py.File('x.h5', 'w', libver='latest', userblock_size={user_block})
file['iq'] = [[1j, 2j]]
file.flush(), os._exit(0)"""
    subprocess.run([sys.executable, "-c", script], check=True)
    with pytest.raises(InputError, match="If that program has crashed, run h5clear -s"):
        read("x.h5")


def test_sigmf_headers_trailers_and_offsets():
    first, second = (part.astype("<i2").tobytes() for part in (PARTS[:100], PARTS[100:]))
    about = {"core:dataset": "x.dat", "core:trailing_bytes": 3, "core:offset": 10**6}
    captures = [
        {"core:sample_start": 10**6, "core:header_bytes": 5, "core:frequency": 915e6},
        {"core:sample_start": 10**6 + 100, "core:header_bytes": 2, "core:frequency": 2.4e9},
    ]
    sigmf_files("x", b"start" + first + b"--" + second + b"end", about, captures)
    with pytest.raises(InputError, match=r"retuned.* 0:100 \(915 MHz\), 100:300 \(2400 MHz\)"):
        read("x.sigmf-meta")
    with pytest.raises(InputError, match=r" 50:100 \(915 MHz\), 100:101 "):
        read("x.sigmf-meta", snapshots="50:101")
    assert_array_equal(read("x.sigmf-meta", snapshots=":100"), X[:100])
    assert_array_equal(read("x.sigmf-meta", snapshots="100:"), X[100:])
    Path("x.dat").unlink()
    with pytest.raises(InputError, match=r"data file x\.dat is missing"):
        read("x.sigmf-meta")


def test_sigmf_checksums():
    digest = hashlib.sha512(PARTS.astype("<i2").tobytes()).hexdigest()
    sigmf_files("x", PARTS, {"core:sha512": digest})
    assert_array_equal(read("x"), X)
    sigmf_files("x", -PARTS, {"core:sha512": digest})
    with pytest.raises(InputError, match=r"damaged .*core:sha512"):
        read("x.sigmf-data")


def test_sigmf_collections_and_archives():
    files = collection("all.sigmf-collection")
    tar("all.sigmf", "all.sigmf-collection", *files)
    tar("all.sigmf.gz", "all.sigmf-collection", *files, mode="w:gz")
    with zipfile.ZipFile("all.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in ("all.sigmf-collection", *files):
            archive.write(file)
    for name in ("all.sigmf-collection", "all.sigmf", "all.sigmf.gz", "all.sigmf.zip"):
        assert_array_equal(read(name), X)
    assert_array_equal(read(*files[::2]), X)
    tar("two.sigmf", *sigmf_files("a", PARTS), *sigmf_files("b", -PARTS, channels=8))
    with pytest.raises(InputError, match=r"a \(300 × 4.*b \(150 × 8.*`variable"):
        read("two.sigmf")
    assert_array_equal(read("two.sigmf", variable="a"), X)


def streams(describe):
    """Writes a collection. `describe` gives each channel's rows, global keys and captures."""
    collection("all.sigmf-collection")
    for k in range(4):
        rows, about, captures = describe(k)
        sigmf_files(f"rx{3 - k}", PARTS[rows, k], about, captures, channels=1)
    return ["all.sigmf-collection"], [f"rx{3 - k}.sigmf-meta" for k in range(4)]


def with_a_gap(k):
    if k != 1:
        return slice(None), {}, [{}]
    return np.r_[:100, 140:300], {}, [{}, {"core:sample_start": 100, "core:global_index": 140}]


@pytest.mark.parametrize(
    ("describe", "rows"),
    [
        (lambda k: (np.s_[20 * k :], {"core:offset": 20 * k}, [{}]), np.s_[60:]),
        (
            lambda k: (np.s_[k : 200 + k], {"core:offset": k}, [{"core:sample_start": k}]),
            np.s_[3:200],
        ),
        (lambda k: (np.s_[9 * k :], {}, [{"core:global_index": 10**12 + 9 * k}]), np.s_[27:]),
        (with_a_gap, np.r_[:100, 140:300]),
    ],
)
def test_sigmf_streams_are_aligned_by_their_indices(describe, rows):
    for names in streams(describe):
        assert_array_equal(read(*names), X[rows])


@pytest.mark.parametrize(
    ("about", "capture", "cause"),
    [
        ({"core:sample_rate": 2e6}, {}, "different sample rates, from 1000000 to 2000000 Hz"),
        ({}, {"core:frequency": 915.001e6}, "different carriers"),
        ({}, {"core:datetime": "2024-01-02T03:04:05.000050Z"}, "datetime differ by 5e-05 s"),
        ({}, {"core:global_index": 300}, "no snapshot in common"),
    ],
)
def test_sigmf_streams_that_do_not_belong_together(about, capture, cause):
    def describe(k):
        usual = {"core:frequency": 915e6, "core:datetime": "2024-01-02T03:04:05Z"}
        changes = (about, capture) if k == 2 else ({}, {})
        return slice(None), {"core:sample_rate": 1e6} | changes[0], [usual | changes[1]]

    for names in streams(describe):
        with pytest.raises(InputError, match=cause):
            read(*names)


@pytest.mark.parametrize("size", [0, 1600, 0x7FFFF000, 2**31, 2**32 - 1])
def test_a_wav_with_a_streamed_or_stale_length_is_read_whole(size):
    wav("x.wav", PAIRS.astype("<i2").tobytes(), 2, size=size)
    assert_array_equal(read("x.wav", iq="pairs"), X)


@pytest.mark.parametrize("tail", [b"LIST\x14\0\0\0INFO" + bytes(16), b"TAG" + b"a" * 125])
def test_metadata_after_a_wavs_samples_are_not_samples(tail):
    wav("x.wav", PAIRS.astype("<i2").tobytes() + tail, 2, size=4800)
    assert_array_equal(read("x.wav", iq="pairs"), X)


@pytest.mark.parametrize("name", ["x.wav", "x.flac"])
def test_audio_is_read_in_counts_unless_it_is_truncated(name):
    soundfile.write(name, PAIRS.astype("i2"), 8000)
    assert_array_equal(read(name, iq="pairs"), X)
    Path(name).write_bytes(Path(name).read_bytes()[:-160])
    with pytest.raises(InputError, match="truncated"):
        read(name, iq="pairs")


def test_wav_files_with_different_rates_or_lossy_samples():
    for k in range(2):
        wavfile.write(f"{k}.wav", 8000 * (k + 1), PARTS[:, k].astype("i2"))
    with pytest.raises(InputError, match="different sample rates"):
        read("0.wav", "1.wav", iq="pairs")
    soundfile.write("x.wav", PAIRS.astype("i2"), 8000, "ULAW")
    with pytest.raises(InputError, match="compressed as ULAW"):
        read("x.wav", iq="pairs")


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_as_scipy_writes_it(dtype):
    wavfile.write("x.wav", 8000, (PAIRS + 128 * (dtype == "u1")).astype(dtype))
    assert_array_equal(read("x.wav", iq="pairs"), X)


@pytest.mark.filterwarnings("ignore:Chunk")
@pytest.mark.parametrize(
    ("kind", "size"), [(b"RIFF", None), (b"RIFX", None), (b"RF64", None), (b"RIFF", 0)]
)
def test_wav_of_24_bits(kind, size):
    values = 70001 * np.c_[X.real, X.imag]
    triples = values.astype("<i4").view("u1").reshape(-1, 4)[:, :3]
    wav("x.wav", triples[:, :: -1 if kind == b"RIFX" else 1].tobytes(), 3, kind=kind, size=size)
    assert_array_equal(read("x.wav", iq="halves"), 70001 * X)
    if size is None and kind != b"RF64":  # another reader agrees; it aligns them to the left
        assert_array_equal(wavfile.read("x.wav")[1] >> 8, values)


@pytest.mark.parametrize(
    ("dtype", "bits", "frame_bytes"),
    [("<i4", 24, 32), ("<i4", 20, 32), ("<i2", 12, 16), ("<i2", 16, 2), ("<i2", 16, 0)],
)
def test_wav_with_padded_samples_or_an_impossible_frame_size(dtype, bits, frame_bytes):
    wavfile.write("x.wav", 8000, PAIRS.astype(dtype))
    with Path("x.wav").open("r+b") as file:
        file.seek(32)
        file.write(np.array([frame_bytes, bits], "<u2").tobytes())
    assert_array_equal(read("x.wav", iq="pairs"), X)


def test_real_samples_are_read_from_every_container():
    x = X.real.astype("i2")
    time = np.arange(len(x))[:, np.newaxis] / 8000
    wavfile.write("x.wav", 8000, x)
    soundfile.write("x.flac", x, 8000)
    np.save("x.npy", x.T)
    savemat("x.mat", {"x": x, "fs": 8000, "t": time})
    savemat("vectors.mat", {f"mic{k}": channel for k, channel in enumerate(x.T)})
    np.savetxt("named.csv", np.c_[time, x], delimiter=",", header="time,a,b,c,d", comments="")
    np.savetxt("bare.csv", np.c_[time, x], delimiter=",")
    for name in ("x.wav", "x.flac", "x.npy", "x.mat", "vectors.mat", "named.csv", "bare.csv"):
        assert read(name).dtype == float
        assert_array_equal(read(name), x)
    x.tofile("x.pcm")
    assert_array_equal(read("x.pcm", dtype="ri16", channels=4), x)
    frames = [b"head" + part.T.astype(">f4").tobytes() for part in np.split(x, 3)]
    Path("frames.bin").write_bytes(b"".join(frames))
    layout = {"layout": "channels-first", "header_bytes": 4, "frame_snapshots": 100}
    assert_array_equal(read("frames.bin", dtype="rf32_be", channels=4, **layout), x)
    np.save("wrapped.npy", x.astype("u2"))
    assert_array_equal(read("wrapped.npy", signed_bits=16), x)


def test_audio_files_of_different_depths_are_put_on_one_scale():
    x = X.real.astype("i2")
    soundfile.write("a.wav", x[:, 0], 8000, "PCM_16")
    soundfile.write("b.wav", x[:, 1], 8000, "PCM_24")
    assert_array_equal(read("a.wav", "b.wav"), 256.0 * x[:, :2])


@pytest.mark.parametrize(
    "start", [b"fLaC", b"\x1f\x8b\x08", b"TDSm", b"Octave-1-L", b"1,2\n" * 16, b"RIFF....AVI "]
)
def test_a_known_signature_is_never_read_as_raw_iq(start):
    Path("x.iq").write_bytes(start.ljust(64, b"\xfe"))
    wav("x.wav", PAIRS.astype("<i2").tobytes(), 2)
    for name in ("x.iq", "x.wav"):
        with pytest.raises(InputError) as refusal:
            read(name, dtype="ci8", channels=2)
        assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    "error", [PermissionError(errno.EACCES, "Denied"), OSError(errno.EIO, "I/O"), MemoryError()]
)
def test_only_a_damaged_file_is_called_so(monkeypatch, error):
    def fail(member):
        raise error

    np.save("x.npy", X)
    monkeypatch.setattr(containers, "_npy", fail)
    with pytest.raises((InputError, RunError)) as refusal:
        read("x.npy")
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("limit", "name", "write"),
    [
        ("VARIABLES", "x.npz", lambda name: np.savez(name, X, X, X)),
        ("VARIABLES", "x.h5", lambda name: hdf5(name, a=X, b=X, c=X)),
        ("VARIABLES", "x.sigmf-collection", collection),
        ("VARIABLES", "x.csv", lambda name: np.savetxt(name, PAIRS, header="a b c d e f g h")),
        ("METADATA_BYTES", "x.sigmf-meta", lambda name: sigmf_files("x", PARTS)),
        ("WAV_CHUNKS", "x.wav", lambda name: wav(name, bytes(160), 2)),
        ("LINE_CHARACTERS", "x.csv", lambda name: np.savetxt(name, X)),
    ],
)
def test_limits(monkeypatch, limit, name, write):
    write(name)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="the limit of"):
        read(name)


def archived(name):
    tar(name, *sigmf_files("a", PARTS[:8]))


@pytest.mark.parametrize(
    ("name", "write", "options"),
    [
        ("x.wav", lambda name: wav(name, bytes(range(240)), 3), {"iq": "pairs"}),
        ("x.wav", lambda name: wav(name, bytes(240), 2, kind=b"RF64"), {"iq": "pairs"}),
        ("x.csv", lambda name: np.savetxt(name, X[:20], "%g%+gi," * 4, header="a,b,c,d"), {}),
        ("x.csv", lambda name: np.savetxt(name, PAIRS[:40], "%g", ";"), {"iq": "pairs"}),
        ("x.sigmf-meta", lambda name: sigmf_files("x", PARTS, {"core:offset": 0}), {}),
        ("x.sigmf-collection", collection, {}),
        ("x.sigmf", archived, {}),
    ],
)
def test_fuzzed_files_give_samples_or_a_message(name, write, options):
    write(name)
    whole, rng, refused = Path(name).read_bytes(), random.Random(0), 0
    for _ in range(150):
        damaged = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(min(len(damaged), 130))
            damaged[at : at + rng.randint(0, 2)] = [rng.choice(b'\0\xff\n ",;.-019ej{[')]
        Path(name).write_bytes(damaged[: rng.choice([None, None, rng.randrange(len(whole))])])
        try:
            assert read(name, **options).ndim == 2
        except InputError as error:
            refused += 1
            # A slip of our own must not pass for damage to a table.
            assert not (name == "x.csv" and "damaged" in str(error))
    assert refused


def test_zeros_in_a_scaled_hdf5_dataset_are_samples():
    assert (X.real == 0).any()
    with h5py.File("x.h5", "w") as file:
        for name, part in ("re", X.real), ("im", X.imag):
            file.create_dataset(name, data=2 * part).attrs["scale_factor"] = 0.5
    assert_array_equal(read("x.h5"), X)


@pytest.mark.parametrize(
    ("rate", "carrier", "cause"),
    [
        (-1e6, 1e9, "core:sample_rate is -1e"),
        (np.nan, 1e9, "states no sample rate; give .*sample.rate.hz"),
        (1e6, np.nan, "needs its carrier; give .*frequency.hz"),
    ],
)
def test_sigmf_with_an_impossible_rate_or_carrier(rate, carrier, cause):
    captures = [{"core:sample_start": 0, "core:frequency": carrier}]
    sigmf_files("x", PARTS.astype("<i2").tobytes(), {"core:sample_rate": rate}, captures)
    with pytest.raises(InputError, match=cause):
        scan("x.sigmf-meta", subbands=4)
