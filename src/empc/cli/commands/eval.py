"""`empc eval`."""

import sys
from pathlib import Path

import click

from empc.cli.output import json_option, record, wants_json
from empc.sim.choices import TARGETS, Target


@click.command("eval")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.argument("points", metavar="POINTS.csv", type=click.Path(path_type=Path))
@click.option(
    "--on",
    "target",
    type=click.Choice(TARGETS, case_sensitive=False),
    default="fixed",
    help="The floating-point law, the bit-exact model, the C on this computer, MicroPython, "
    "the C on an emulated Cortex-M4, or the simulated Verilog.",
)
@json_option
def command(folder: Path, points: Path, target: Target) -> None:
    """Run a built controller on the points in a CSV file.

    Each line holds one value per parameter, in physical units. A header is optional, and is
    matched by name. Prints CSV: the outputs, then ok, infeasible or out_of_range.
    """
    from empc.cli.progress import show_progress
    from empc.points import write_results
    from empc.sim.targets import evaluate_on
    from empc.store.folder import read_folder
    from empc.synth.fixed.words import Status
    from empc.synth.reading.table import read_table

    design = read_folder(folder).design
    theta = read_table(points, [word.name for word in design.controller.parameters])
    with show_progress() as progress:
        values, status = evaluate_on(target, design, folder, theta, progress=progress)
    names = [word.name for word in design.controller.outputs]
    if wants_json():
        record(outputs=names, values=values, status=[str(Status(code)) for code in status])
        return
    write_results(sys.stdout, names, values, status)
    sys.stdout.flush()  # so that a full disk is reported
