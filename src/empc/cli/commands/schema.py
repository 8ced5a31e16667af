"""`empc schema`."""

import json

import click


@click.command("schema")
def command() -> None:
    """Print the problem file's JSON Schema, for editors."""
    from empc.synth.problem.schema import problem_schema

    click.echo(json.dumps(problem_schema(), indent=1))
