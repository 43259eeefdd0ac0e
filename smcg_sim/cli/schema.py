import json

import click

from smcg_sim.cli import options


@click.command()
@options.plugin
def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from smcg_sim.simulation.study.scenario import Scenario

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    click.echo(json.dumps(dialect | Scenario.model_json_schema(), indent=1))
