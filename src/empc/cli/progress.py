"""Shows progress on stderr: bars on a terminal, and in a log a line per stage and per wait."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import click

from empc.base.progress import Notice, Progress
from empc.cli.text import printable

_LOG_SECONDS = 20


@contextmanager
def show_progress() -> Iterator[Progress]:
    with ExitStack() as displays:
        show: Progress | None = None

        def update(stage: str, done: float, total: float | None) -> None:
            nonlocal show
            # Only now, since rich is slow to import and many commands have nothing to show.
            show = show or (_bars(displays) if _may_be_terminal() else _log())
            show(stage, done, total)

        yield update


def _may_be_terminal() -> bool:
    """rich has the last word, and these variables can sway it."""
    is_asked = {"FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"} & os.environ.keys()
    return bool(is_asked or (sys.stderr and sys.stderr.isatty()))


def _log() -> Progress:
    stages: set[str] = set()
    began = logged = 0.0

    def update(stage: str, done: float, total: float | None) -> None:
        nonlocal began, logged
        now = time.monotonic()
        if stage not in stages:
            began = logged = now
            stages.add(stage)
            click.echo(f"{printable(stage)} ...", err=True)
        elif done and now - logged >= _LOG_SECONDS:
            logged = now
            click.echo(f"{printable(stage)} ... {_remaining(done, total, now - began)}", err=True)

    return update


def _bars(displays: ExitStack) -> Progress:
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    if not console.is_interactive:
        return _log()
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(text_format_no_percentage="{task.fields[count]}"),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    displays.enter_context(display)
    tasks: dict[str, bars.TaskID] = {}

    def update(stage: str, done: float, total: float | None) -> None:
        if stage not in tasks:
            for earlier in tasks.values():
                display.update(earlier, visible=False)
            tasks[stage] = display.add_task(printable(stage), total=total, count="")
            if isinstance(stage, Notice):
                console.print(f"{printable(stage)} ...")
        count = f"{done:,.0f}" if done else ""
        display.update(tasks[stage], completed=done, total=total, count=count, visible=True)

    return update


def _remaining(done: float, total: float | None, seconds: float) -> str:
    if not total:
        return f"{done:,.0f} so far"
    return f"{100 * done / total:.0f} %, about {seconds * (total / done - 1):,.0f} s to go"
