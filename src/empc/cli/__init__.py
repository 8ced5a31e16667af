"""The `empc` command."""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys

import click

from empc.base.garbage import collecting_seldom
from empc.cli import commands
from empc.cli.failures import ExplainingGroup

__all__ = ["main"]


class _Commands(ExplainingGroup):
    """Imports a command when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        known = self.list_commands(ctx)
        # For an unknown name, click suggests one of those that it has.
        for name in [cmd_name] if cmd_name in known else known:
            self.add_command(importlib.import_module(f"{commands.__name__}.{name}").command)
        return super().get_command(ctx, cmd_name)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
    epilog="Exit codes: 0 done, 1 a check failed, 2 bad input, 3 a tool is missing or failed.",
)
@click.version_option(package_name="empc")
def main() -> None:
    """Compile a constrained control problem into fixed-point gateware and firmware."""
    click.get_current_context().with_resource(collecting_seldom())
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # spares a look at every package
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # idle threads sleep, and do not spin
    atexit.register(gc.freeze)  # Python would search all that was imported for garbage, twice
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the locale cannot spell
