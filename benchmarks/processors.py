"""The generated C beside DAQP, on this computer and on an emulated Cortex-M4.

    python -m benchmarks.processors [EXAMPLE ...] [--daqp-source FOLDER]

Prints its section of docs/performance.md. The first example is the headline.
"""

import argparse
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import jinja2

from benchmarks import c_vs_daqp, m4_vs_daqp
from benchmarks.c_vs_daqp import Timing
from benchmarks.m4_vs_daqp import Comparison
from empc.firmware.c import c_table_bytes
from empc.store.folder import read_folder
from tests.support.paths import EXAMPLES

PROBLEMS = ("lane_keeping_published", "lane_keeping", "buck_converter", "double_integrator")


@dataclass(frozen=True)
class Row:
    name: str
    table_bytes: int
    content_bytes: float
    host: list[Timing]
    m4: Comparison

    @property
    def closest(self) -> Timing:
        """The form that does best beside the generated C, each being timed in a run of its own."""
        return min(self.host, key=lambda timing: timing.mean[1] / timing.mean[0])


def measure(names: Sequence[str] = PROBLEMS, daqp_source: Path | None = None) -> list[Row]:
    rows = []
    with (
        TemporaryDirectory() as scratch,
        c_vs_daqp.host_daqp(daqp_source) as on_host,
        m4_vs_daqp.m4_daqp(on_host.source) as on_m4,
    ):
        for name in names:
            print(f"{name} beside DAQP", file=sys.stderr, flush=True)
            folder = Path(scratch) / name
            build = ["build", EXAMPLES / f"{name}.toml", "-o", folder]
            subprocess.run([sys.executable, "-m", "empc", *build], check=True, capture_output=True)
            controller = read_folder(folder).design.controller
            sizes = c_table_bytes(controller), controller.memory_bits / 8
            host, m4 = c_vs_daqp.compare(folder, on_host), m4_vs_daqp.compare_on_m4(folder, on_m4)
            rows.append(Row(name, *sizes, host, m4))
    return rows


def headlines(rows: list[Row]) -> dict[str, list[float]]:
    """How many times faster, for each problem."""
    return {
        "the C on this computer, than DAQP's fastest form": [
            row.closest.mean[1] / row.closest.mean[0] for row in rows
        ],
        "the C's worst call on an emulated Cortex-M4, than DAQP's": [
            row.m4.daqp.instructions.max() / row.m4.stated_worst for row in rows
        ],
    }


def section(rows: list[Row]) -> str:
    pages = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters |= {"whole": "{:,.0f}".format, "tenths": "{:,.1f}".format}
    return pages.from_string(Path(__file__).with_suffix(".md.jinja").read_text()).render(
        rows=rows,
        daqp_version=version("daqp"),
        host_points=c_vs_daqp.POINTS,
        m4_points=m4_vs_daqp.POINTS,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("examples", metavar="EXAMPLE", nargs="*", default=PROBLEMS)
    parser.add_argument("--daqp-source", metavar="FOLDER", type=Path)
    arguments = parser.parse_args()
    print(section(measure(arguments.examples, arguments.daqp_source)))


if __name__ == "__main__":
    main()
