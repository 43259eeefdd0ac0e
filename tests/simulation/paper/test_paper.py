import csv
import math
import re
from pathlib import Path

import pytest

import smcg_sim
from smcg_sim.simulation.paper.estimates import Estimate

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (1, 2, "holds"),
        (-1, 1, "undecided"),
        (-2, -1, "does not hold"),
        (math.nan, math.nan, "undecided"),
    ],
)
def test_a_verdict_follows_the_interval(low, high, verdict):
    assert Estimate((low + high) / 2, low, high).verdict(0, math.inf) == verdict


def test_the_whole_paper_from_one_command(cli):
    Path("out").mkdir()
    mine = ["fig3.pdf", "fig9.png", "report.md", "table2.tex"]
    for name in mine:
        Path("out", name).write_text("my own work")
    printed = cli("paper", "-o", "out", "--runs", 50).stdout
    assert all(Path("out", name.replace(".", ".1.")).read_text() == "my own work" for name in mine)
    figures = [f"fig{n}.{suffix}" for n in range(3, 10) for suffix in ("png", "pdf")]
    for name in [*figures, "table2.tex", "table3.csv", "fig8_snr_sweep.h5"]:
        assert Path("out", name).stat().st_size > 500
    report = Path("out/report.md").read_text("utf-8")
    rows = list(csv.DictReader(Path("out/claims.csv").read_text("utf-8").splitlines()))
    assert all(row["quantity"] in report and row["quantity"] in printed for row in rows)
    claims = {(row["where"], row["quantity"]): row for row in rows}
    for claim, verdict in {
        ("Fig. 4", "SM-CG's updates, printed bound"): "does not hold",
        ("Fig. 4", "DS-CG's updates, fitted bound"): "holds",
        ("Fig. 5", "PDB's updates over those with δ = 1.3"): "holds",
        ("Fig. 6", "SM-RLS over RLS at 300"): "does not hold",
        ("Fig. 9", "SM-CG's updates"): "does not hold",
    }.items():
        assert claims[claim]["verdict"] == verdict
    # Against the bundled step SM-SG leads. Against a tuned one it does not.
    lead = claims["Fig. 6", "SM-SG over SG at 300"]
    assert float(lead["measured (95% interval)"].lstrip("'").split()[0]) < 0
    assert "holds with untuned rivals" in lead["depends on our choice"]
    stable = claims["Fig. 6", "SM-CG's steady state under the optimum"]
    assert "does not hold with loading 1" in stable["depends on our choice"]
    assert not claims["Fig. 6", "SM-RLS over RLS at 300"]["depends on our choice"]
    assert claims["Fig. 4", "DS-CG's updates, fitted bound"]["fitted"] == "yes"
    assert all((row["fitted"] == "yes") == ("fitted" in row["quantity"]) for row in rows)
    for fitted, text in zip(("no", "yes"), report.split("\napart:"), strict=True):
        count = sum((row["fitted"], row["verdict"]) == (fitted, "holds") for row in rows)
        assert re.search(r"holds, (\d+)", text)[1] == str(count)
    with_pdb = smcg_sim.load("out/checks/fig9_pdb.h5").scenario["algorithms"]
    assert {each["bound"]["type"] for each in with_pdb if "bound" in each} == {"pdb"}
    bpsk, gaussian = (
        smcg_sim.load(f"out/checks/sm_cg_and_rls_{name}.h5").difference("SM-CG", "RLS")
        for name in ("bpsk", "gaussian")
    )
    assert bpsk.low_db > 0 > gaussian.high_db
    assert "about" not in Path("out/table2.csv").read_text("utf-8")
    rate = smcg_sim.load("out/fig9_dynamic.h5").summary()[-1]["update_rate"]
    assert claims["Fig. 9", "SM-CG's updates"]["measured (95% interval)"].startswith(
        f"{rate:.2%} ("
    )
