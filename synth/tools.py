"""Finds and runs outside tools, and says what to install when one is missing."""

import importlib.util
import os
import shutil
import subprocess
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path

from empc.synth.errors import ToolError

_QUOTED_LINES = 20


def require_extra(extra: str, *modules: str) -> None:
    """Raise unless the top-level `modules`, which the pip extra `extra` brings, are installed."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise ToolError(
                f"the Python package {module} is not installed",
                f"Install the `{extra}` extra: pip install 'empc[{extra}]'",
            )


def find_tool(*names: str, remedy: str) -> Path:
    """The first of `names` on PATH, or among the scripts of this Python environment."""
    folders = os.pathsep.join([*os.get_exec_path(), sysconfig.get_path("scripts")])
    for name in names:
        if found := shutil.which(name, path=folders):
            return Path(found).absolute()
    raise ToolError(f"cannot find {' or '.join(names)}", remedy)


def run_tool(
    command: Sequence[str | Path],
    *,
    remedy: str = "",
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    timeout: float | None = None,
) -> str:
    """Run `command` without a shell and return all that it printed. `env` adds to the environment.

    A failure raises `ToolError` with the last lines of the output, followed by `remedy`.
    """
    name = Path(command[0]).name
    try:
        finished = subprocess.run(
            command,
            cwd=cwd,
            env={**os.environ, **(env or {})},
            timeout=timeout,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise ToolError(f"cannot run {name}: {error.strerror}", remedy) from error
    except subprocess.TimeoutExpired as error:
        raise ToolError(f"{name} did not finish in {timeout:g} s", remedy) from error
    if code := finished.returncode:
        how = f"failed with exit code {code}" if code > 0 else f"was ended by signal {-code}"
        last_lines = finished.stdout.strip().splitlines()[-_QUOTED_LINES:]
        raise ToolError("\n".join([f"{name} {how}", *last_lines]), remedy)
    return finished.stdout
