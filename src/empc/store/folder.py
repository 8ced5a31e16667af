"""The build folder: what it holds, and the only functions that read or change it."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from empc.base.errors import InputError
from empc.base.progress import Progress, silent
from empc.store.transaction import check_free, install, locked, recover

if TYPE_CHECKING:  # reading a folder needs none of the writers
    from empc.base.helper import Helper
    from empc.build import Build
    from empc.store.report import Report

CONTROLLER = "controller.empc"
REPORT = "report.json"
PAGE = "report.html"


def check_destination(folder: Path) -> None:
    """Refuse now, and not after a long build, a folder that plainly cannot take one."""
    recover(folder)
    check_free(folder, [CONTROLLER, REPORT, PAGE])


def write_folder(
    build: "Build", folder: Path, progress: Progress = silent, helper: "Helper | None" = None
) -> "Report":
    """Replace the build in `folder`, with all that was added to it. Returns the report."""
    from empc.base.helper import Helper
    from empc.base.tools import scratch_folder
    from empc.store.sources import write_sources

    check_destination(folder)
    progress("writing gateware and C", 0, None)
    with scratch_folder() as files:
        with (helper or Helper()).running(write_sources, build, files) as sources:
            from empc.store.contents import write_contents  # while the helper is at work

            report = write_contents(build, files, progress, sources)
        with locked(folder):
            install(files, folder, keep_earlier=False)
    return report


def read_folder(folder: Path) -> "Build":
    """The build in `folder`, once any interrupted update of it is undone."""
    from empc.store.saved import load_build

    recover(folder)
    if not (folder / CONTROLLER).exists():
        raise InputError(
            f"not a build folder: it has no {CONTROLLER}" if folder.exists() else "no such folder",
            "Give the folder DIR that `empc build FILE -o DIR` wrote.",
            file=str(folder),
        )
    return load_build(folder / CONTROLLER)


def add_to_folder(
    build: "Build", folder: Path, files: Path, key: Sequence[str], entry: object
) -> None:
    """Add the files below `files` and set one entry of the report, both or neither.

    `files` is laid out like `folder`, and was made from `build`. `key` is a path in the report,
    such as ("boards", "icebreaker"). The next `write_folder` removes the files again.
    """
    from empc.base.tools import scratch_folder
    from empc.html import render_report
    from empc.store.report import make_report, read_report, write_report

    with locked(folder), scratch_folder() as scratch:
        report = read_report(folder / REPORT)
        if report.get("digest") != f"{build.controller.digest:08x}":
            raise InputError(
                "the folder now holds another controller",
                "Run this command again.",
                file=str(folder),
            )
        table = report
        for part in key[:-1]:
            table = table.setdefault(part, {})
        table[key[-1]] = entry
        shutil.copytree(files, scratch, dirs_exist_ok=True)
        write_report(report, scratch / REPORT)
        if key[0] == "boards":
            shown = make_report(build) | {"boards": report["boards"]}
            (scratch / PAGE).write_bytes(render_report(build, shown).encode())
        install(scratch, folder, keep_earlier=True)
