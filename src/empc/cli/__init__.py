"""The `empc` command."""

import importlib
import io
import pkgutil
import sys

import click

from empc.cli import commands
from empc.cli.failures import ExplainingGroup

__all__ = ["main"]


@click.group(
    cls=ExplainingGroup,
    commands=[
        importlib.import_module(f"{commands.__name__}.{module.name}").command
        for module in pkgutil.iter_modules(commands.__path__)
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
    epilog="Exit codes: 0 done, 1 a check failed, 2 bad input, 3 a tool is missing or failed.",
)
@click.version_option(package_name="empc")
def main() -> None:
    """Compile a constrained control problem into fixed-point gateware and firmware."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot spell
