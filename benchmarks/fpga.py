"""Places and routes the reference designs, and prints the table of docs/fpga.md.

    python -m benchmarks.fpga [ROW ...]

Without row numbers it does them all, which takes many minutes.
"""

import json
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

EXAMPLES = Path(__file__).parents[1] / "examples"


@dataclass(frozen=True)
class Row:
    example: str
    steps: int | None
    board: str
    options: tuple[str, ...] = ()
    optimize: str | None = None  # `precision.optimize` of the build


LANE_KEEPING, PIPELINED = "lane_keeping_published", ("--architecture", "pipelined")
ROWS = [
    Row(LANE_KEEPING, 3, "icebreaker"),
    Row(LANE_KEEPING, 3, "tang-nano-9k"),
    Row(LANE_KEEPING, 7, "icebreaker", optimize="size"),
    Row(LANE_KEEPING, 7, "ulx3s-85f"),
    Row(LANE_KEEPING, 7, "ulx3s-85f", ("--optimize", "latency")),
    Row("double_integrator", None, "ulx3s-85f", PIPELINED),
    Row(LANE_KEEPING, 3, "ulx3s-85f", PIPELINED),
]
COLUMNS = (
    *(
        "design",
        "tables, KiB",
        "board",
        "options",
        "clock, MHz",
        "could reach",
        "latency, cycles",
        "µs",
    ),
    *("million results/s", "LUTs", "DSP", "RAM"),
)


def empc(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "empc", *arguments], stdout=sys.stderr, check=True)


def measure(row: Row, work: Path) -> list[str]:
    folder = work / f"{row.example}_{row.steps}_{row.optimize}"
    if not folder.exists():
        text = (EXAMPLES / f"{row.example}.toml").read_text()
        if row.steps:
            text = re.sub(r"(?m)^prediction = \d+", f"prediction = {row.steps}", text)
        if row.optimize:
            text += f'\n[precision]\noptimize = "{row.optimize}"\n'
        folder.with_suffix(".toml").write_text(text)
        empc("build", folder.with_suffix(".toml"), "-o", folder)
    empc("bitstream", folder, "--board", row.board, *row.options)
    report = json.loads((folder / "report.json").read_text())
    built = report["boards"][row.board]
    notes = [f"{row.steps} steps"] * bool(row.steps) + [f"`{row.optimize}`"] * bool(row.optimize)
    mhz, cycles = built["clock_mhz"], built["latency_cycles"]
    return [
        ", ".join([row.example, *notes]),
        f"{report['memory_bits'] / 8192:.1f}",
        row.board,
        " ".join(row.options),
        f"{mhz:.1f}",
        f"{built['fmax_mhz']:.1f}",
        str(cycles),
        f"{cycles / mhz:.3g}",
        f"{mhz / built['interval_cycles']:.3g}",
        *(f"{built[kind]:,}" for kind in ("luts", "dsps", "brams")),
    ]


def main() -> None:
    rows = [ROWS[int(number) - 1] for number in sys.argv[1:]] or ROWS
    print(f"| {' | '.join(COLUMNS)} |\n|{' --- |' * len(COLUMNS)}")
    with TemporaryDirectory() as work:
        for row in rows:
            print(f"| {' | '.join(measure(row, Path(work)))} |", flush=True)


if __name__ == "__main__":
    main()
