"""The saved controller: one file that holds a whole `Build`."""

from dataclasses import replace
from pathlib import Path

from empc.build import Build
from empc.store.archive import DamagedError, NewerError, read_archive, write_archive
from empc.store.structure import check_closed_loop, check_structure
from empc.synth.errors import InputError

FORMAT = 1


def save_build(build: Build, path: Path) -> None:
    """Equal builds give equal bytes. That is why the timings are left out."""
    write_archive(path, replace(build, design=replace(build.design, seconds={})), FORMAT)


def load_build(path: Path) -> Build:
    try:
        build = read_archive(path, Build, FORMAT)
        check_structure(build.design)
        check_closed_loop(build.closed_loop, build.design.controller)
    except NewerError as error:
        raise InputError(
            f"saved by a newer empc, in format {error}; this one reads up to format {FORMAT}",
            "Upgrade empc, or run `empc build` again.",
            file=str(path),
        ) from error
    except DamagedError as error:
        raise InputError(
            f"the saved controller is damaged: {error}",
            "Restore it from a copy, or run `empc build` again.",
            file=str(path),
        ) from error
    except InputError as error:  # from the stored problem
        error.file = str(path)
        raise
    return build
