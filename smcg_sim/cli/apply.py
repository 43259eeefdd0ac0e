from pathlib import Path
from typing import Any

import click

from smcg_sim.cli import options, recording_options
from smcg_sim.cli.recording_options import GroupedCommand, grouped, option


@click.command(cls=GroupedCommand)
@recording_options.recordings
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
@recording_options.described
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
    from smcg_sim.recordings.apply import apply as apply_to_file
    from smcg_sim.recordings.sound import SUFFIXES
    from smcg_sim.recordings.tables import applied_table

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
