"""`empc doctor`."""

import platform
from dataclasses import asdict

import click

from empc.cli.output import json_option, record, say
from empc.cli.text import aligned, printable


@click.command("doctor")
@json_option
def command() -> None:
    """Say which tools are installed, and how to get the rest.

    Runs none of them, and touches no port or device.
    """
    from importlib.metadata import version

    from empc.cli.needs import find_needs

    needs, empc, python = find_needs(), version("empc"), platform.python_version()
    record(version=empc, python=python, tools=[asdict(need) for need in needs])
    rows = [("missing" if need.missing else "found", need.name, need.used_for) for need in needs]
    say(f"empc {empc} on Python {python}. These are optional:", *aligned(rows))
    if missing := [need for need in needs if need.missing]:
        say("", "To get the rest:")
        say(*(printable(f"  {need.name}: {need.remedy}") for need in missing))
