import signal

import pytest
from click.testing import CliRunner

import smcg_sim.plugin  # noqa: F401 (it makes the tables)
from smcg_sim.cli.main import main
from smcg_sim.core.errors import log
from smcg_sim.core.settings import OneOf
from smcg_sim.simulation.study import executors


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test works in its own folder, and leaves no plug-in registered and no worker process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(executors, "WORTHWHILE", float("inf"))  # tests of processes lower it
    before = [(table, dict(table)) for table in OneOf.tables]
    yield
    for table, entries in before:
        table.clear()
        table.update(entries)
    executors.end_processes()


@pytest.fixture
def cli():
    """Runs a command in this process, and checks its exit status."""

    def invoke(*arguments, status=0):
        numbers = signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)
        handlers = {number: signal.getsignal(number) for number in numbers}
        try:
            outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        finally:
            log.handlers, log.propagate = [], True
            for number, handler in handlers.items():
                signal.signal(number, handler)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return invoke
