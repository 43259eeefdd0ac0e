"""A message names keywords in Python, and options in a command."""

import pytest
from helpers import saved, scene

import smcg_sim
from smcg_sim.cli.command import with_options
from smcg_sim.cli.main import main

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("name", "message", "shown"),
    [
        ("run", "give `output`, or `force=True`", "give -o, or --force"),
        ("run", "lower `step`, or see `smcg-sim init`", "lower `step`, or see `smcg-sim init`"),
        ("run", '`overrides={"sweep": {}, "seed": 1}`', "--set 'sweep={}' --set seed=1"),
        ("run", "`runs=N`, `runs=8`, `scheduler='a b'`", "--runs N, --runs 8, --scheduler 'a b'"),
        ("run", "`taps` and `workers=[1, 2]`", "`taps` and --workers 1,2"),
    ],
)
def test_only_the_commands_own_keywords_become_options(name, message, shown):
    assert with_options(message, main.commands[name]) == shown


def test_one_mistake_through_both_interfaces(cli):
    result = smcg_sim.run(saved(scene(["das"], runs=2)), "out.h5")
    with pytest.raises(smcg_sim.InputError, match="for `across=AXIS`; give that too"):
        result.table(view="updates")
    assert "for --across AXIS; give" in cli("show", "out.h5", "--view", "updates", status=2).stderr
    assert "--force computes it again" in cli("run", "study.json", "-o", "out.h5").stderr


def test_the_help_has_the_fields_of_the_settings_under_their_titles(cli):
    words = " ".join(cli("plot", "--help").stdout.split())
    assert "The figure's layout: --width MM The exact width" in words
    assert "--bands / --no-bands" in words and "--no-broadside" not in words
