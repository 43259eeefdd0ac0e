from pathlib import Path

import click

from smcg_sim import bundled
from smcg_sim.errors import InputError
from smcg_sim.files import check_writable, replacing


@click.command()
@click.argument("name", required=False)
def init(name: str | None) -> None:
    """Write a bundled scenario here to start from. With no NAME, list them."""
    if name is None:
        for stem, file in bundled.files().items():
            title = file.read_text(encoding="utf-8").partition("\n")[0].strip('#" ')
            click.echo(f"{stem:<18}{title}")
        return
    source = bundled.find(name)
    target = Path(source.name)
    if target.exists() and not (target.is_file() and target.read_bytes() == source.read_bytes()):
        raise InputError(f"{target} is here already, and differs; move it away first")
    check_writable(target)
    with replacing(target) as copy:
        copy.write(source.read_bytes())
    click.echo(target)
