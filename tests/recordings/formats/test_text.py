"""Tables of text, as programs and spreadsheets write them."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from numpy.testing import assert_array_equal
from writers import PAIRS, X, read

from smcg_sim import InputError
from smcg_sim.recordings.formats import text

pytestmark = pytest.mark.quick
HEADER = "time,I0,Q0,I1,Q1,I2,Q2,I3,Q3\n"
ROWS = "".join(f"{k},{','.join(map(str, row))}\n" for k, row in enumerate(PAIRS / 16))
BARE = "".join(line.partition(",")[2] for line in ROWS.splitlines(True))
COMPLEX = "".join(",".join(f"{z.real:g}{z.imag:+g}i" for z in row) + "\n" for row in X / 16)
GERMAN = str.maketrans(",.", ";,")

TABLES = {
    "commas": HEADER + ROWS,
    "semicolons and decimal commas": (HEADER + ROWS).translate(GERMAN),
    "tabs": (HEADER + ROWS).replace(",", "\t"),
    "spaces and a comment": "# " + (HEADER + ROWS).replace(",", "  "),
    "titles and units": f"Run 7\nRate,1e6\n\n{HEADER}s{',V' * 8}\n{ROWS},,,\n",
    "repeated names": "t" + ",I,Q" * 4 + "\n" + ROWS,
    "long names": "n" + "".join(f",ch{k} real,ch{k} imag" for k in range(4)) + "\n" + ROWS,
    "dates": HEADER + "".join(f"2024-01-02 03:04:05,{line}" for line in BARE.splitlines(True)),
    "reversed columns": "".join(
        ",".join(line.split(",")[::-1]) + "\n" for line in (HEADER + ROWS).splitlines()
    ),
    "an empty time": HEADER + ROWS.replace("\n7,", "\n,").replace("\n9,", "\nNA,"),
    "a last column that is mostly empty": HEADER.replace("\n", ",gain\n")
    + ROWS.replace("\n", ",\n").replace(",\n7,", ",3\n7,"),
    "MATLAB": COMPLEX,
    "time and no header": "".join(
        f"{k / 8 if k != 5 else ''},{line}" for k, line in enumerate(COMPLEX.splitlines(True))
    ),
    "spaced signs": COMPLEX.replace("+", " + "),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_gives_its_samples(name, encoding):
    Path("x.csv").write_text(TABLES[name], encoding, newline="\r\n")
    assert_array_equal(read("x.csv"), X / 16)


def test_an_empty_cell_does_no_harm_outside_the_chosen_samples():
    Path("x.csv").write_text(HEADER + ROWS + "300,1,2,,4,5,6,7,8\n")
    expected = np.r_[X[:, [0, 2]] / 16, [[1 + 2j, 5 + 6j]]]
    assert_array_equal(read("x.csv", use_channels="0,2"), expected)
    assert_array_equal(read("x.csv", snapshots=":300"), X / 16)
    with pytest.raises(InputError, match=r"x\.csv:302: a cell is empty or NaN, in channel 1"):
        read("x.csv", snapshots="100:")


def test_what_numpy_and_pandas_write(monkeypatch):
    monkeypatch.setattr(text, "BATCH_CHARACTERS", 5000)
    np.savetxt("complex.txt", X)
    np.savetxt("rows.csv", X.T, delimiter=",")
    pandas.DataFrame(X).to_csv("frame.csv")
    for name in ("complex.txt", "rows.csv", "frame.csv"):
        assert_array_equal(read(name), X)
    np.savetxt("pairs.dat", PAIRS)
    pandas.DataFrame(PAIRS).to_csv("pairs.csv")
    for name in ("pairs.dat", "pairs.csv"):
        assert_array_equal(read(name, iq="pairs"), X)


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        (HEADER + ROWS + "300,1,2\n", r"x\.csv:302: this line has 3 cells"),
        (HEADER + "0,1,,3,4,5,6,7,8\n" + ROWS, r"x\.csv:2: a cell is empty"),
        (HEADER + "0,,,,,,,7,8\n" + ROWS, r"x\.csv:2: a cell is empty"),
        (HEADER + ROWS + "Total,1,2,3,4,5,6,7,8\n", r"x\.csv:302: 'Total' is not a number"),
        ("I0;Q0;I1;Q1\n" + "1,234;5;6;7\n" * 20, "decimal mark or a thousands separator"),
        (HEADER + ROWS + "0,#N/A,2,3,4,5,6,7,8\n", r"x\.csv:302: a cell is empty or NaN"),
        (BARE + "#DIV/0!,2,3,4,5,6,7,8\n", r"x\.csv:301: '#DIV/0!' is not a number"),
        (HEADER.replace("Q3", "gain") + ROWS, "column I3 has no partner"),
        ("ch0,ch1,ch2\n" + "1+2j,,3-1j\n" * 20, "column ch1 has no numbers"),
        ("ch0,ch1,ch2\n" + "1+2j,3-1j,\n" * 20, "column ch2 has no numbers"),
        ("no\nnumbers\n", "no row of numbers"),
    ],
    ids=range(11),
)
def test_a_bad_table_is_explained(table, advice):
    Path("x.csv").write_text(table)
    with pytest.raises(InputError, match=advice):
        read("x.csv")
