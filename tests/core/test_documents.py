"""Scenario files as people type them: the same meaning, or a message that says what to write."""

import codecs
import json
import random
from pathlib import Path

import jsonschema
import pytest
from helpers import CONFIGS, ROOT
from ruamel.yaml import YAML

from smcg_sim import InputError
from smcg_sim.simulation.study.study import Study

CLEAN = """\
name: study
runs: 1000
snapshots: 400
modulation: bpsk
desired: {doa_deg: 90, snr_db: 10}
interferers:
  - {doa_deg: 45, inr_db: 30}
  - {doa_deg: [20, 130], inr_db: 30, start: 100}
  - {doa_deg: {uniform: [0, 180], guard: 10}, inr_db: 30}
algorithms:
  - type: sg
    step: 0.001
  - type: sm-cg
    bound: {type: pidb, scale: 19, smoothing: 0.98}
sweep:
  snr_db: {set: desired.snr_db, values: [0, 10]}
"""


WITH_LATER_KEYS = """\
snapshots: 400
report_at: {start: 10, stop: 400, step: 130}
metrics: [mse, {type: ber}]
average: db
desired: {doa_deg: 90, look_deg: 87, snr_db: 10}
mismatch:
  wavefront_deg: {normal: 2}
  steering_error: {uniform: [0, 0.3]}
  scattering: {paths: 2, coherent: false}
algorithms:
  - {type: rls, initial_loading: 10}
  - {type: worst-case, every: 5}
sweep:
  look: {set: desired.look_deg, values: [87, 89]}
"""
BOTH = pytest.mark.parametrize("clean", [CLEAN, WITH_LATER_KEYS], ids=["first keys", "later keys"])


def meaning(content, name="study.yaml"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Study.of(name).scenario.filled()


def edited(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def test_the_clean_form_and_the_defaults():
    filled = meaning(CLEAN)
    assert (filled["runs"], filled["algorithms"][0]["step"]) == (1000, 0.001)
    assert [group["count"] for group in filled["interferers"]] == [1, 2, 1]
    least = meaning("desired: {snr_db: 10}\nalgorithms: [rls]", "least.yaml")
    assert [least[key] for key in ("name", "runs", "snapshots", "seed")] == ["least", 500, 3000, 0]
    assert (least["array"]["elements"], least["snr_reference"]) == (16, "element")


@pytest.mark.parametrize(
    "content",
    [
        edited("0.001", "1e-3"),
        edited("1000", "1e3"),
        edited("1000", "1.0e3"),
        edited("1000", '"1000"', "0.001", "'1E-3'"),
        edited("45", "045"),
        edited("sm-cg", "SM-CG", "bpsk", "BPSK", "pidb", "PIDB"),
        edited("sm-cg", "sm_cg"),
        edited("- {doa_deg: 45", "- &one {doa_deg: 45", "130], inr_db: 30", "130], <<: *one"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(" ", "\u00a0"),
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        f"# 45° off the axis\n{CLEAN}".encode("cp1252"),
        f"---\n{CLEAN}...\n",
        json.dumps(YAML(typ="safe").load(CLEAN), indent="\t"),
    ],
    ids=range(16),
)
def test_other_spellings_mean_the_same(content):
    assert meaning(content) == meaning(CLEAN)


@pytest.mark.parametrize(
    ("content", "line", "advice"),
    [
        (edited("snapshots", "snapshot"), 3, "did you mean snapshots?"),
        (edited("step", "stp"), 12, "did you mean step?"),
        (edited("sm-cg", "smcg"), 13, "did you mean sm-cg?"),
        (edited("snapshots: 400", "runs: 4"), 3, "duplicate key, also on line 2"),
        (edited("    step", "\tstep"), 12, "use spaces"),
        (edited("[20, 130]", "[10 20 30]"), 8, "[10, 20, 30]"),
        (edited("[0, 10]", "0:5:30"), 16, "{start: 0, stop: 30, step: 5}"),
        (edited("[0, 10]", "[0:5:30]"), 16, "{start: 0, stop: 30, step: 5}"),
        (edited("snr_db: 10", "snr_db: 10 dB"), 5, "without its unit: 10"),
        (edited("0.001", "0,001"), 12, "0.001"),
        (edited("0.98", "0,98"), 14, "decimal mark as a point"),
        (edited("0.001", ".nan"), 12, "finite number"),
        (edited("snr_db: 10", "snr_db: NaN"), 5, "finite number"),
        (edited("type: sg", "type: sg\n    label: sm-cg"), 14, "two algorithms are called sm-cg"),
        (edited("19, smoothing: 0.98", "0.98, smoothing: 19"), 14, "scale: 19, smoothing: 0.98"),
        (edited("guard: 10", "guard: 90"), 9, "smaller guard"),
        (edited("start: 100", "start: 400"), 8, "start below 400"),
        (edited("doa_deg: 45", "doa_deg: -45"), 7, "90 − b"),
        (edited("1000", "2.5"), 2, "whole number"),
        (edited("1000", "true"), 2, "whole number"),
        (edited("desired.snr_db", "desired.snr"), 16, "did you mean snr_db?"),
        (edited("desired.snr_db", "runs"), 16, "cannot be swept"),
        (edited("[0, 10]", "[0, 999]"), 16, "at most 150"),
        (edited("study", "../elsewhere"), 1, "no folder"),
        (edited("study", "/tmp/elsewhere"), 1, "no folder"),
        (edited("study", "!!python/object/apply:os.mkdir [ran]"), 1, "only data"),
        ("", 1, "the file is empty"),
        ("# nothing yet\n", 1, "the file is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_mistake_gets_its_line_and_what_to_write(cli, content, line, advice):
    Path("study.yaml").write_text(content, encoding="utf-8")
    message = cli("run", "study.yaml", status=2).stderr
    assert any(f"study.yaml:{line}: " in text and advice in text for text in message.splitlines())
    assert [path.name for path in Path().iterdir()] == ["study.yaml"]


def test_an_accent_is_the_same_however_it_is_encoded():
    filled = meaning(edited("type: sg", "type: sg\n    label: e\u0301tude"))
    assert filled["algorithms"][0]["label"] == "\u00e9tude"


def test_every_error_comes_at_once():
    with pytest.raises(InputError) as caught:
        meaning(edited("1000", "-1", "bpsk", "psk", "start: 100", "start: 999", "0.001", "small"))
    places = [text.split(": ")[:2] for text in str(caught.value).splitlines()]
    assert places == [
        ["study.yaml:2", "runs"],
        ["study.yaml:4", "modulation"],
        ["study.yaml:8", "interferers[1].start"],
        ["study.yaml:12", "algorithms[0].step"],
    ]


def test_overrides_share_one_grammar(cli):
    Path("study.yaml").write_text(CLEAN)
    changes = ["interferers[*].inr_db=20", "interferers[0].doa_deg=[50, 60]", "array.elements=4"]
    changes += ['algorithms["SM-CG"].bound.scale=2e1', "algorithms[*].loading=7", "sweep={}"]
    cli("run", "study.yaml", "--runs", 2, *(f"--set={change}" for change in changes))
    scenario = Study.of("results/study.h5").scenario
    assert [(group.inr_db, group.count) for group in scenario.interferers] == [
        (20, 2),
        (20, 2),
        (20, 1),
    ]
    assert (scenario.algorithms[1].bound.scale, scenario.algorithms[1].loading) == (20, 7)
    assert (scenario.runs, scenario.array.elements, scenario.sweep) == (2, 4, {})


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ("desired.snr=3", "did you mean snr_db?"),
        ("interferers[3].inr_db=3", "from 0 to 2"),
        ("algorithms[rls].loading=3", "no algorithm is labelled rls"),
        ("algorithms[*].nothing=3", "nothing in algorithms matches"),
        ("desired.snr_db=10 dB", "without its unit"),
        ("desired.snr_db", "PATH=VALUE"),
        ("desired.snr_db=30", "the sweep sets this"),
        ("interferers[0].doa_deg=40,120", "[40, 120]"),
    ],
)
def test_a_bad_override_is_explained(cli, change, advice):
    Path("study.yaml").write_text(CLEAN)
    assert advice in cli("run", "study.yaml", "--set", change, status=2).stderr


@BOTH
def test_damaged_text_gives_a_scenario_or_a_message(clean):
    rng, refused = random.Random(0), 0
    pieces = [
        *"{}[]:,-&*!|>'\"#%\n\t\0 ",
        "null",
        "1e999",
        "-1",
        "<<",
        "{}",
        "[]",
        "\\x",
        "9" * 400,
    ]
    for _ in range(1500):
        text = clean
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 2, 9]) :]
        try:
            meaning(text)
        except InputError as error:
            refused += 1
            assert str(error).startswith("study.yaml")
    assert 0 < refused < 1500


@BOTH
def test_any_value_in_any_place_gives_a_scenario_or_a_message(clean):
    def places(tree, here=""):
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            path = f"{here}[{key}]" if isinstance(key, int) else f"{here}.{key}".lstrip(".")
            yield path
            if isinstance(value, dict | list):
                yield from places(value, path)

    filled = meaning(clean)
    odd = [None, True, "x", -1, 0, 1e308, 10**400, [], {}, [[1]], {"type": 1}, {"uniform": 1}]
    for path in places(filled):
        for value in odd:
            try:
                Study.of(filled, {path: value})
            except InputError as error:
                assert "Value error" not in str(error) and "Input should" not in str(error), path


@pytest.mark.quick
def test_the_published_schema_is_current_and_fits_the_bundled_scenarios(cli):
    def outline(text):  # pydantic's versions lay the same schema out differently
        facts = ("title", "description", "default", "minimum", "maximum")
        return {
            line.strip(" ,").removesuffix(".0")
            for line in text.splitlines()
            if line.strip(' "').startswith(facts)
        }

    published = (ROOT / "docs" / "scenario.schema.json").read_text()
    assert outline(published) == outline(cli("schema").stdout)
    schema = json.loads(published)
    validator = jsonschema.Draft202012Validator(schema)
    for file in CONFIGS.glob("*.yaml"):
        validator.validate(YAML(typ="safe").load(file))
        validator.validate(Study.of(file).scenario.filled())
    for wrong in (edited("step", "stp"), edited("1000", "-1"), edited("pidb", "pid")):
        assert not validator.is_valid(YAML(typ="safe").load(wrong))
