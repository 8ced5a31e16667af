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


@dataclass(frozen=True, eq=False)
class _Table:
    type: str
    values: Ints

    @property
    def entries_per_line(self) -> int:
        digits = len(str(-abs(self.values).max()))
        entry_width = self.values[0].size * (digits + 2) + 2 * (self.values.ndim - 1)
        return max(1, _LINE_WIDTH // entry_width)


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
    environment.filters["comment"] = comment_text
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
    names = unique_identifiers((signal.name for signal in formats), prefixed=True)
    signals = [_Signal(name.upper(), signal) for name, signal in zip(names, formats, strict=True)]
    sum_bits = max(LANE_BITS, controller.accumulator_bits, int(controller.shifts.max()) + 1)
    return {
        "controller": controller,
        "prefix": c_prefix(controller),
        "stem": c_stem(controller),
        "parameters": signals[: len(controller.parameters)],
        "outputs": signals[len(controller.parameters) :],
        "plane_tests": sum(map(controller.depth, (controller.law_root, controller.status_root))),
        "sum_type": _integer_type(sum_bits),
        "tables": _tables(controller),
    }


def _tables(controller: FixedController) -> dict[str, _Table]:
    """Gains and constants are stored apart, since the constants need far more bits."""
    nodes, planes = _not_empty(controller.nodes), _not_empty(controller.planes)
    # The runtime also counts levels in the type of a link.
    others = [controller.law_root, controller.status_root, controller.max_depth]
    link_type = _integer_type(signed_bits(np.append(nodes[:, 1:], others)))
    return {
        "node_planes": _unsigned(nodes[:, 0]),
        "node_links": _Table(link_type, nodes[:, 1:]),
        "plane_gains": _signed(planes[:, :-1]),
        "plane_constants": _signed(planes[:, -1]),
        "law_gains": _signed(controller.laws[..., :-1]),
        "law_constants": _signed(controller.laws[..., -1]),
        "law_shifts": _unsigned(controller.shifts),
    }


def _signed(values: Ints) -> _Table:
    return _Table(_integer_type(signed_bits(values)), values)


def _unsigned(values: Ints) -> _Table:
    return _Table("u" + _integer_type(signed_bits(values) - 1), values)


def _integer_type(bits: int) -> str:
    return f"int{next(width for width in (8, 16, 32, 64) if width >= bits)}_t"


def _not_empty(table: Ints) -> Ints:
    """C has no arrays of length zero."""
    return table if len(table) else np.zeros((1, table.shape[1]), np.int64)
