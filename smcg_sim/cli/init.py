"""The command that writes an example to start from."""

from pathlib import Path

import click

from smcg_sim.core.errors import InputError, suggest
from smcg_sim.core.files import check_writable, replacing
from smcg_sim.simulation import bundled

# These examples are generated. The others are copied from the configs folder.
RECORDINGS = {
    "capture": "Recording: radio IQ with a signal at 120° and a jammer. Use --spacing 0.4.",
    "talk": "Recording: two voices in a room on six microphones, with a file for the array.",
}


@click.command()
@click.argument("name", required=False)
def init(name: str | None) -> None:
    """Write an example to the current folder. With no NAME, list the examples."""
    if name is None:
        for stem, file in bundled.files().items():
            title = file.read_text(encoding="utf-8").partition("\n")[0].strip('#" ')
            click.echo(f"{stem:<18}{title}")
        for stem, title in RECORDINGS.items():
            click.echo(f"{stem:<18}{title}")
        return
    stem = Path(name).stem.lower().replace("-", "_")
    files = bundled.files()
    if stem in RECORDINGS:
        from smcg_sim.recordings import example

        contents = example.talk_files() if stem == "talk" else example.capture_files()
    elif stem in files:
        contents = {Path(files[stem].name): files[stem].read_bytes()}
    else:
        advice = suggest(stem, [*files, *RECORDINGS])
        raise InputError(f"there is no example called {name}; {advice}")
    for target, content in contents.items():
        if target.exists() and not (target.is_file() and target.read_bytes() == content):
            raise InputError(f"{target} exists and differs from the example; rename it first")
    for target, content in contents.items():
        if not target.exists():
            check_writable(target)
            with replacing(target) as copy:
                copy.write(content)
        click.echo(target)
