"""Reading a problem file."""

import os
import tomllib
from pathlib import Path
from typing import Any

from empc.synth.errors import InputError
from empc.synth.problem.tables.problem import Problem


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read and check a TOML problem file. A problem without a `name` takes the file's."""
    file = Path(path)
    try:
        return Problem.model_validate({"name": file.stem} | _read_toml(file))
    except InputError as error:
        error.file = str(file)
        raise


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror})", "Give the path of a TOML problem file."
        ) from None
    except UnicodeDecodeError:
        raise InputError("is not UTF-8 text", "Save it as UTF-8.") from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}", "Correct the syntax there.") from None
    except RecursionError:
        raise InputError("is nested too deeply", "Write a matrix as a list of rows.") from None
