"""In the first build on a machine, a second process compiles the kernels of the later stages.

`usual.jsonl` has a line for each kernel that most builds call, with its types, in their order. A
line that is out of date, or missing, costs only time. `scripts/usual-kernels` prints the file.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any

from empc.base.helper import Helper
from empc.synth.kernels import jit
from empc.synth.kernels.native.signature import ArrayType, TupleType, Type

USUAL = Path(__file__).with_name("usual.jsonl")


@contextmanager
def compiling_ahead() -> Iterator[None]:
    with ExitStack() as stack:
        compiled = count()

        def start() -> None:
            # After the first kernel, so that the process inherits numba and the compiled simplex.
            if next(compiled) == 1:
                stack.enter_context(Helper.started(compile_usual))

        with jit.on_compilation(start):
            yield


def compile_usual() -> None:
    """From the last to the first, towards the build."""
    for line in reversed(USUAL.read_text().splitlines()):
        module, name, types = json.loads(line)
        with suppress(Exception):
            getattr(import_module(module), name).prepare(_decoded(types))


def linked_lines() -> list[str]:
    """The file's lines for the kernels that this process has called."""
    return [json.dumps([f.__module__, f.__name__, _encoded(types)]) for f, types in jit.linked]


def _encoded(kind: Type) -> Any:
    if isinstance(kind, ArrayType):
        return f"{kind.dtype} {kind.dimensions} {kind.layout}" + " read-only" * (
            not kind.is_writable
        )
    return list(map(_encoded, kind.items)) if isinstance(kind, TupleType) else kind


def _decoded(stored: Any) -> Type:
    if isinstance(stored, list):
        return TupleType(tuple(map(_decoded, stored)))
    dtype, *array = str(stored).split()
    return ArrayType(dtype, int(array[0]), array[1], len(array) == 2) if array else dtype
