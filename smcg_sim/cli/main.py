"""The group of commands, and how each of them ends."""

import atexit
import gc
import io
import logging
import os
import signal
import sys
import threading
from contextlib import suppress
from types import FrameType
from typing import Any

import click

from smcg_sim import __version__
from smcg_sim.cli.command import with_options
from smcg_sim.cli.compare import bench, paper, tune
from smcg_sim.cli.init import init
from smcg_sim.cli.recordings import apply, scan
from smcg_sim.cli.report import plot, show
from smcg_sim.cli.simulate import export, ops, replay, run, schema
from smcg_sim.core.errors import InputError, RunError, log
from smcg_sim.core.reads import watched

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _for_command(message: str, context: click.Context) -> str:
    return with_options(message, main.commands[str(context.invoked_subcommand)])


class Notices(logging.Handler):
    def __init__(self, context: click.Context) -> None:
        super().__init__()
        self.context = context

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        text = _for_command(record.getMessage(), self.context)
        tqdm.write(text, file=sys.stderr)  # above the bar, if there is one
        sys.stderr.flush()


class Commands(click.Group):
    """Turns each kind of failure into a short message and an exit status."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        # On Windows click would expand wildcards in every argument, even in --variable "rx*".
        return super().main(*arguments, **{"windows_expand_args": False, **options})

    def invoke(self, context: click.Context) -> Any:
        try:
            with watched():
                return super().invoke(context)
        except (InputError, RunError) as error:
            click.echo(_for_command(str(error), context), err=True)
            context.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        except MemoryError:
            click.echo("Out of memory. Use fewer --workers, or a smaller study.", err=True)
            context.exit(FAILED)
        except KeyboardInterrupt as interrupt:
            _end_interrupted(by_ctrl_c=not isinstance(interrupt, Terminated))
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:  # such as a full disk under standard output
            name = f"{error.filename}: " if error.filename else ""
            click.echo(f"The command failed: {name}{error.strerror or error}.", err=True)
            _drop_unwritten_output()
            context.exit(FAILED)


class Terminated(KeyboardInterrupt):
    """A job's time is up, or its terminal has closed. Progress is saved as for Ctrl-C."""


def _terminate(number: int, frame: FrameType | None) -> None:
    raise Terminated


def _drop_unwritten_output() -> None:
    """Discard buffered output, or Python would fail on it at exit and change the exit status."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _end_interrupted(by_ctrl_c: bool) -> None:
    """Exit at once, without waiting for workers that may be compiling."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with suppress(OSError):
        click.echo("Interrupted. To resume a study, repeat the command.", err=True)
        sys.stdout.flush()
    if by_ctrl_c and os.name == "posix":  # a shell stops its loop only if SIGINT kills the command
        signal.raise_signal(signal.SIGINT)
    os._exit(INTERRUPTED)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Compare adaptive beamformers by simulation, or run them on a recording."""
    # Importing Numba makes many objects and no garbage, and searching them slows a small run.
    gc.set_threshold(400_000)
    atexit.register(gc.freeze)
    log.handlers, log.propagate = [Notices(click.get_current_context())], False
    log.setLevel(logging.INFO)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, _terminate)
        if os.name == "posix" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
            signal.signal(signal.SIGHUP, _terminate)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            # Files and pipes get UTF-8, and not the code page of Windows, which has no λ.
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")
    # Apple's BLAS reads this when it starts. Before macOS 15 there is no other way to limit it.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


for _command in run, ops, replay, export, schema, show, plot, tune, bench, paper, apply, scan, init:
    main.add_command(_command)
