"""Chooses the C types and names, and fills in the templates."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
from jinja2 import Environment, StrictUndefined

from empc.synth.arrays import Ints
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import LANE_BITS, WordFormat, signed_bits
from empc.synth.names import comment_text, unique_identifiers

_SOURCES = files("empc.firmware.c")
_RUNTIME = "empc_runtime.h"
_LINE_WIDTH = 96


@dataclass(frozen=True)
class _Signal:
    macro: str
    format: WordFormat


def c_prefix(controller: FixedController) -> str:
    """What the controller's functions start with, and in capitals its macros."""
    return unique_identifiers([controller.name], taken=["empc"])[0]


def c_stem(controller: FixedController) -> str:
    """The name of the .c and .h files. Its suffix keeps "math" from hiding a system header."""
    return f"{c_prefix(controller)}_mpc"


def write_c(controller: FixedController, folder: Path) -> None:
    """Write NAME_mpc.h, NAME_mpc.c and empc_runtime.h. Several controllers may share a folder."""
    environment = Environment(
        undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(
        comment=comment_text,
        signed_type=lambda values: _integer_type(signed_bits(values)),
        unsigned_type=lambda values: "u" + _integer_type(signed_bits(values) - 1),
    )
    context = _context(controller)
    folder.mkdir(parents=True, exist_ok=True)
    for suffix in ("h", "c"):
        template = environment.from_string(
            (_SOURCES / f"controller.{suffix}.jinja").read_text("ascii")
        )
        (folder / f"{c_stem(controller)}.{suffix}").write_bytes(template.render(context).encode())
    (folder / _RUNTIME).write_bytes((_SOURCES / _RUNTIME).read_bytes())


def _context(controller: FixedController) -> dict[str, object]:
    formats = controller.parameters + controller.outputs
    names = unique_identifiers(signal.name for signal in formats)
    signals = [_Signal(name.upper(), signal) for name, signal in zip(names, formats, strict=True)]
    # The runtime also counts levels in the type of a link.
    links = np.append(
        controller.nodes[:, 1:], [controller.law_root, controller.status_root, controller.max_depth]
    )
    sum_bits = max(LANE_BITS, controller.accumulator_bits, int(controller.shifts.max()) + 1)
    return {
        "controller": controller,
        "prefix": c_prefix(controller),
        "stem": c_stem(controller),
        "parameters": signals[: len(controller.parameters)],
        "outputs": signals[len(controller.parameters) :],
        "plane_tests": sum(map(controller.depth, (controller.law_root, controller.status_root))),
        "sum_type": _integer_type(sum_bits),
        "link_type": _integer_type(signed_bits(links)),
        "nodes": _not_empty(controller.nodes),
        "planes": _not_empty(controller.planes),
        "laws": controller.laws,
        "per_line": _entries_per_line,
    }


def _integer_type(bits: int) -> str:
    return f"int{next(width for width in (8, 16, 32, 64) if width >= bits)}_t"


def _not_empty(table: Ints) -> Ints:
    """C has no arrays of length zero."""
    return table if len(table) else np.zeros((1, table.shape[1]), np.int64)


def _entries_per_line(table: Ints) -> int:
    digits = len(str(-abs(table).max()))
    return max(1, _LINE_WIDTH // (table[0].size * (digits + 2) + 2 * (table.ndim - 1)))
