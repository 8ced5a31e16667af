"""What a command puts on stdout: lines for people or, with `--json`, one object for scripts.

A command calls both `say` and `record`. The object is printed when the command ends, so that it
holds what was recorded before a failure, beside the error.
"""

import json
import math
from pathlib import PurePath
from typing import Any

import click

_RECORD = "empc.record"


def _start_record(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        context.meta[_RECORD] = {}


json_option = click.option(
    "--json",
    is_flag=True,
    is_eager=True,  # so that a mistake in another option is reported as JSON too
    expose_value=False,
    callback=_start_record,
    help="Print one JSON object, for scripts.",
)


def wants_json() -> bool:
    return _RECORD in click.get_current_context().meta


def say(*lines: str) -> None:
    if not wants_json():
        click.echo("\n".join(lines))


def record(**entries: object) -> None:
    click.get_current_context().meta.get(_RECORD, {}).update(entries)


def print_record(context: click.Context, error: dict[str, object] | None) -> None:
    if _RECORD in context.meta:
        click.echo(json.dumps(_plain(context.meta[_RECORD] | {"error": error}), indent=1))


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars
        return _plain(value.tolist())
    return str(value) if isinstance(value, PurePath) else value
