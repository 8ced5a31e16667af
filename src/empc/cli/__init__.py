"""The `empc` command. Each subcommand has a file, and imports the heavy packages when it runs."""

import io
import sys

import click

from empc.cli.build import build
from empc.cli.eval import evaluate
from empc.cli.failures import ExplainingGroup
from empc.cli.verify import verify

__all__ = ["main"]


@click.group(
    cls=ExplainingGroup,
    commands=[build, evaluate, verify],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
    epilog="Exit codes: 0 done, 1 a check failed, 2 bad input, 3 a tool is missing or failed.",
)
@click.version_option(package_name="empc")
def main() -> None:
    """Compile a constrained control problem into fixed-point gateware and firmware."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot spell
