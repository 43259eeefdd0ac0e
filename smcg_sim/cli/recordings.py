"""The commands on recordings."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options


class GroupedOption(click.Option):
    def __init__(self, *names: Any, group: str, **settings: Any) -> None:
        super().__init__(*names, **settings)
        self.group = group


class GroupedCommand(click.Command):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(context):
            if isinstance(parameter, click.Option) and (
                record := parameter.get_help_record(context)
            ):
                groups.setdefault(getattr(parameter, "group", "Other options"), []).append(record)
        for title in sorted(groups, key=lambda title: title == "Other options"):
            with formatter.section(title):
                formatter.write_dl(groups[title])


def option(usage: str, text: str, *name: str, **settings: Any) -> Callable[[str], Any]:
    """Return an option for `grouped`. `usage` is its flag and metavar, as in `--spacing S`."""
    flag, _, metavar = usage.partition(" ")
    settings |= {"metavar": metavar} if metavar else {"is_flag": True, "default": None}
    return lambda group: click.option(
        flag, *name, cls=GroupedOption, group=group, help=text, **settings
    )


def grouped(title: str, *members: Callable[[str], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for member in reversed(members):
            command = member(title)(command)
        return command

    return decorate


recordings = options.files("recordings", "RECORDING...")
array = grouped(
    "The array",
    option(
        "--rig FILE",
        "A YAML file that holds options on the array, the channels and the file.",
        type=options.PATH,
    ),
    option(
        "--spacing S",
        "The distance between elements: in wavelengths (0.5 by default), or in metres for real "
        "samples and with --frequency-hz.",
    ),
    option(
        "--array YAML|FILE",
        "The geometry, written as in a scenario, such as '{type: circular, radius: 0.4}', or a "
        "file that has one.",
    ),
    option(
        "--frequency-hz F", "The carrier frequency. With it, the array's lengths are in metres."
    ),
    option(
        "--wave-speed C",
        "The wave speed in m/s: about 1500 for sonar.  [default: the speed of light for IQ, and "
        "343 for real samples]",
    ),
    option("--steering-table FILE", "Measured responses and their angles, in place of a geometry."),
    option(
        "--steering-variable NAME",
        "The variable to read from a file of steering vectors or weights.",
    ),
)
wideband = grouped(
    "Real samples and wideband IQ",
    option("--sample-rate-hz F", "The sample rate, if the file does not state it."),
    option(
        "--band-hz LOW:HIGH", "The frequencies to use. For IQ, they are relative to the carrier."
    ),
    option("--frame-ms T", "The length of a frame of the STFT.  [default: 64 for real samples]"),
    option("--subbands K", "Split the band into K sub-bands, with a narrowband stream in each."),
)
channels = grouped(
    "The snapshots and channels, counted from 0",
    option("--snapshots START:STOP", "The snapshots to use. STOP is not included."),
    option(
        "--use-channels LIST",
        "The channels to use, in the order of the array's elements, as in 2,0,1 or 0:4.",
    ),
    option(
        "--drop-channels LIST",
        "Bad channels to leave out. Their elements become gaps in the array.",
    ),
    option("--conjugate LIST|all", "Conjugate these channels, whose Q has the wrong sign."),
    option("--remove-dc", "Subtract each channel's mean."),
)
calibration = grouped(
    "The channels' gains and phases",
    option(
        "--calibration FILE",
        "A capture of one source in a known direction. With a file for each channel, repeat the "
        "option.",
        multiple=True,
    ),
    option("--calibration-azimuth-deg A", "The calibration source's azimuth.  [default: 90]"),
    option("--calibration-elevation-deg E", "The calibration source's elevation.  [default: 0]"),
)
file = grouped(
    "The file's format, if it is ambiguous",
    option(
        "--variable NAME",
        "The variable that holds the samples. With one for each channel, repeat the option, or "
        "write a pattern such as 'ch*'.",
        multiple=True,
    ),
    option(
        "--layout WHICH",
        "channels-first if one channel follows another, or channels-last if they are interleaved.",
    ),
    option(
        "--axes LIST",
        "For three or more axes: what each one is, as in snapshots,channels,pool or "
        "channels,channels,snapshots.",
    ),
    option(
        "--iq HOW",
        "The order of I and Q in real columns, WAV or raw IQ: pairs (I Q I Q), halves (all I, "
        "then all Q) or twos (I I Q Q I I Q Q).",
    ),
    option(
        "--dtype TYPE",
        "For raw IQ: cf32, cf64, ci8, ci16, ci32, cu8, cu16 or cu32. For real samples, write r "
        "in place of c.",
    ),
    option("--channels N", "For raw IQ: the number of channels."),
    option("--header-bytes N", "For raw IQ: the bytes to skip before each frame."),
    option("--frame-snapshots N", "For raw IQ: the snapshots in each frame or chirp."),
    option(
        "--signed-bits N",
        "Read the samples as signed numbers of N bits, if they were stored as unsigned.",
    ),
)


def described(command: Any) -> Any:
    return array(wideband(channels(calibration(file(command)))))


@click.command(cls=GroupedCommand)
@recordings
@grouped(
    "The look direction",
    option(
        "--azimuth-deg A", "The source's azimuth from the x axis. 90 is a linear array's broadside."
    ),
    option(
        "--doa-deg D", "The azimuth in the paper's phase convention, which suits conjugated IQ."
    ),
    option("--elevation-deg E", "The source's elevation from the xy plane.  [default: 0]"),
    option("--steering FILE", "A measured steering vector, in place of an angle."),
    option("--learn-steering", "Estimate the source's response in each sub-band, with its echoes."),
    option(
        "--reference-channel N",
        "Align the output with this channel. With no look direction, this selects power inversion.",
    ),
)
@grouped(
    "The algorithms",
    option(
        "--algorithm NAME",
        "The algorithm to run. Repeat the option for several.  [default: robust-auto, or masked "
        "for real samples]",
        "algorithms",
        multiple=True,
    ),
    option("--taps J", "For wideband IQ: J taps on each channel, under Frost's constraints."),
    option("--noise-power P", "The noise power per element. Only the pdb and pidb bounds need it."),
    option("--subarray N", "For echoes: spatial smoothing over subarrays of N elements."),
    option("--forward-backward", "For echoes: use forward-backward averaging."),
    option(
        "--train FILE",
        "Adapt on this recording, then freeze the weights. With a file for each channel, repeat "
        "the option.",
        multiple=True,
    ),
    option(
        "--train-snapshots START:STOP",
        "Adapt on these snapshots of the --train file, or else of the recording.",
    ),
    option(
        "--weights FILE", "Use fixed weights, from an earlier .h5 output or a file with one vector."
    ),
)
@described
@click.option(
    "-o",
    "--output",
    "outputs",
    type=options.PATH,
    multiple=True,
    metavar="FILE",
    help="The file to write: .h5, or for real samples also .wav or .flac. Give -o twice for both. "
    " [default: results/NAME_beamformed.h5, and .wav for audio]",
)
@options.overrides
@options.plugin
@options.force
def apply(
    recordings: tuple[Path, ...], outputs: tuple[Path, ...], force: bool, **given: Any
) -> None:
    """Run algorithms on a recording: NumPy, MATLAB, HDF5, SigMF, WAV, FLAC, CSV or raw.

    Several files are the channels of one recording.
    """
    from smcg_sim.core.documents import parse_value
    from smcg_sim.recordings.applied import applied_table
    from smcg_sim.recordings.apply import apply as apply_to_file
    from smcg_sim.recordings.sound import SUFFIXES

    if not outputs:
        outputs = (Path("results", f"{recordings[0].stem}_beamformed.h5"),)
        if recordings[0].suffix.lower() in SUFFIXES and not _is_iq(given):
            outputs += (outputs[0].with_suffix(".wav"),)
    algorithms = [parse_value(text, "--algorithm") for text in given.pop("algorithms")]
    applied = apply_to_file(recordings, outputs, algorithm=algorithms, force=force, **given)
    click.echo(applied_table(applied).render("table"))
    click.echo(f"The output is in {' and '.join(map(str, outputs))}.", err=True)


def _is_iq(given: dict[str, Any]) -> bool:
    """Return whether the options pair an audio file's channels as I and Q."""
    from smcg_sim.recordings.rig import read_rig

    return bool(given["iq"] or given["overrides"].get("iq") or read_rig(given["rig"], {}).iq)


@click.command(cls=GroupedCommand)
@recordings
@grouped(
    "The scan",
    option("--elevation-deg E", "The elevation at which to scan.  [default: 0]", default="0"),
    option("--sources N", "The number of sources to find.  [default: as many as the data show]"),
    option("--subarray N", "Spatial smoothing over subarrays of N elements."),
    option("--forward-backward", "Use forward-backward averaging."),
)
@described
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    metavar="FILE",
    help="A .png, .pdf or .svg figure, or its numbers as .csv.  [default: results/NAME_scan.png]",
)
@options.form
def scan(recordings: tuple[Path, ...], output: Path | None, form: str, **given: Any) -> None:
    """Find a recording's sources, and each channel's level and DC offset."""
    from smcg_sim.core.files import check_writable
    from smcg_sim.figures.drawing import paths_of
    from smcg_sim.recordings.scan import scan as scan_files
    from smcg_sim.recordings.scan import scan_tables

    output = output or Path("results", f"{recordings[0].stem}_scan.png")
    paths_of(output)  # refuses a bad name before the scan
    found = scan_files(recordings, **given)
    check_writable(output)  # all inputs are known now
    sources, channels = scan_tables(found)
    if form == "json":
        parts = {"sources": sources.rows, "channels": json.loads(channels.render(form))}
        click.echo(json.dumps(parts, indent=1))
    else:
        click.echo("\n\n".join(table.render(form) for table in (sources, channels) if table.rows))
    if not found.sources():
        click.echo(
            "No source stands clear of the noise. Give --sources N to list the N strongest "
            "candidates.",
            err=True,
        )
    found.plot(output)
    click.echo(f"The figure is in {output}.", err=True)
