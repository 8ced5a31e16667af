"""Writes the files of a build folder, other than those of `sources.py`."""

from collections.abc import Callable
from pathlib import Path

from empc.base.progress import Progress
from empc.build import Build
from empc.check.run import write_checker
from empc.firmware.loop import write_loop
from empc.firmware.micropython import write_micropython
from empc.html.boards import BoardRow
from empc.html.render import Page
from empc.store.folder import CONTROLLER, PAGE, REPORT
from empc.store.report import Report, write_report
from empc.store.saved import save_build
from empc.synth.loop.settings import can_run_loop, loop_settings


def write_contents(
    build: Build,
    files: Path,
    progress: Progress,
    sources: Callable[[], tuple[Report, list[BoardRow]]],
) -> Report:
    """`sources` gives the result of `write_sources`, and is asked as late as can be."""
    controller = build.controller
    if can_run_loop(build.problem, controller):
        write_loop(loop_settings(build.problem, controller), files / "firmware" / "loop")
    write_micropython(controller, files / "firmware" / "micropython", build.period)
    write_checker(files)
    save_build(build, files / CONTROLLER)
    progress("writing the report", 0, None)
    page = Page(build)
    report, fpgas = sources()
    write_report(report, files / REPORT)
    (files / PAGE).write_bytes(page.render(report, fpgas).encode())
    return report
