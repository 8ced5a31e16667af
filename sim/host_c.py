"""Compiles the C files of a build with this machine's compiler, and runs them.

They run in a process of their own, so that damaged tables cannot take the caller down.
"""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from empc.firmware.c import c_prefix, c_stem
from empc.synth.arrays import Ints
from empc.synth.errors import CheckError, InputError, ToolError
from empc.synth.fixed.controller import FixedController
from empc.synth.tools import find_tool, run_tool

_MAIN = Path(__file__).with_name("host_c_main.c")
_REBUILD = "Run `empc build` again to restore the C files"


def run_c(
    controller: FixedController, folder: Path, lanes: Ints, *, flags: Sequence[str] = ("-O2",)
) -> tuple[Ints, Ints]:
    """`controller.evaluate_lanes(lanes)`, as computed by the C files in `folder`."""
    with TemporaryDirectory(prefix="empc-c-") as scratch:
        program, source, sink = (Path(scratch, name) for name in ("run.exe", "lanes", "answers"))
        _compile(controller, folder.absolute(), flags, program)
        lanes.astype(np.int32).tofile(source)
        try:
            run_tool([program, source, sink], timeout=60 + len(lanes) / 1000)
        except ToolError as error:
            if isinstance(error.__cause__, OSError):
                error.remedy = "Set CC to a native compiler, and TMPDIR to where programs may run"
                raise
            raise CheckError(error.cause, _REBUILD, file=str(folder)) from error
        digest = np.fromfile(sink, np.uint32, count=1)
        answers = np.fromfile(sink, np.int32, offset=digest.nbytes).astype(np.int64)
    width = len(controller.outputs) + 1
    if digest.tolist() != [controller.digest] or len(answers) != len(lanes) * width:
        raise CheckError("the C files belong to another controller", _REBUILD, file=str(folder))
    answers = answers.reshape(-1, width)
    return answers[:, :-1], answers[:, -1]


def _compile(
    controller: FixedController, folder: Path, flags: Sequence[str], program: Path
) -> None:
    prefix, stem = c_prefix(controller), c_stem(controller)
    for suffix in ("c", "h"):
        if not (path := folder / f"{stem}.{suffix}").is_file():
            raise InputError("no such file", _REBUILD, file=str(path))
    names = {
        "HEADER": f'"{stem}.h"',
        "EVALUATE": f"{prefix}_evaluate",
        **{name: f"{prefix.upper()}_{name}" for name in ("PARAMETERS", "OUTPUTS", "DIGEST")},
    }
    defines = [f"-DHOST_{name}={value}" for name, value in names.items()]
    sources = ["-iquote", str(folder), str(folder / f"{stem}.c"), str(_MAIN)]
    run_tool([*_compiler(), "-std=c99", *flags, *defines, *sources, "-o", program], remedy=_REBUILD)


def _compiler() -> list[str]:
    remedy = "Install a C compiler (Debian: apt install gcc), or name one in the variable CC"
    chosen = shlex.split(os.environ.get("CC", ""))
    candidates = chosen[:1] or ["cc", "gcc", "clang"]
    return [str(find_tool(*candidates, remedy=remedy)), *chosen[1:]]
