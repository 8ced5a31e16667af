"""Runs the command line in this process."""

from pathlib import Path

from click.testing import CliRunner

from empc.cli import main

DOUBLE_INTEGRATOR = Path(__file__).parents[2] / "examples" / "double_integrator.toml"


def run(*arguments, env=None, charset="utf-8"):
    """An exception that would reach the user as a traceback fails the test."""
    return CliRunner(charset, env).invoke(main, list(map(str, arguments)), catch_exceptions=False)
