"""`empc simulate`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import click

from empc.cli.failures import blaming
from empc.cli.text import aligned, printable
from empc.sim.choices import TARGETS, Target
from empc.synth.errors import CheckError, InputError

if TYPE_CHECKING:
    from empc.build import Build
    from empc.sim.closed_loop import Simulation
    from empc.synth.problem import Scenario
    from empc.synth.problem.tables.scenario import PlantModel

_FOLDER = "simulation"
_PATH = click.Path(path_type=Path)


@click.command("simulate")
@click.argument("folder", metavar="DIR", type=_PATH)
@click.option(
    "--on",
    "targets",
    type=click.Choice(TARGETS, case_sensitive=False),
    multiple=True,
    default=["fixed"],
    help="The target in the loop. May be repeated.",
)
@click.option(
    "--compare",
    is_flag=True,
    help="Add the floating-point law, online MPC, LQR and, for a vehicle, pure pursuit.",
)
@click.option("--scenario", "file", type=_PATH, help="Take the scenario table of this TOML file.")
@click.option("--worst-case", is_flag=True, help="Start near the edge, with the worst disturbance.")
@click.option(
    "--plant",
    type=click.Choice(["linear", "kinematic", "single-track", "multi-body"], case_sensitive=False),
    help="The plant, in place of the scenario's.",
)
@click.option("--road", type=_PATH, help="A CSV file of waypoints x, y in m, for the road.")
@click.option("--speed", type=float, help="The vehicle's true speed, in m/s.")
@click.option("--steps", type=click.IntRange(min=1), help="The length of a run, in samples.")
@click.option("--runs", type=click.IntRange(min=1), help="The number of runs.")
@click.option("--seed", type=click.IntRange(min=0), help="For the random choices.")
@click.option("-o", "--output", type=_PATH, help=f"The results' folder.  [default: DIR/{_FOLDER}]")
def command(
    folder: Path,
    targets: tuple[Target, ...],
    compare: bool,
    file: Path | None,
    worst_case: bool,
    plant: "PlantModel | None",
    road: Path | None,
    output: Path | None,
    **changes: Any,
) -> None:
    """Run a built controller in closed loop, and write CSV files and a plot.

    Exits with 1 if a target given by --on breaks a bound, refuses a state, or differs from the
    bit-exact model.
    """
    from empc.cli.progress import show_progress
    from empc.sim.closed_loop import BASELINES, default_scenario, simulate
    from empc.store.folder import read_folder

    build = read_folder(folder)
    problem, design = build.problem, build.design
    certified = build.closed_loop.set if build.closed_loop else None
    others = [
        b for b in ("float", *BASELINES) if compare and (problem.vehicle or b != "pure-pursuit")
    ]
    with blaming(file or folder), show_progress() as progress:
        scenario = _read_scenario(file) if file else default_scenario(problem, design.partition)
        if worst_case:
            changes |= {"x0": "edge", "disturbance": "worst-case" if _is_disturbed(build) else None}
        if road:
            changes["road"] = {"waypoints": _read_waypoints(road)}
        scenario = _changed(scenario.on(plant) if plant else scenario, changes)
        simulations = [
            simulate(
                problem,
                design,
                scenario,
                on=name,
                build_dir=folder,
                certified=certified,
                progress=progress,
            )
            for name in dict.fromkeys([*targets, *others])
        ]
        progress("writing the results", 0, None)
        _save(build, folder, output, simulations)

    click.echo("\n".join(_summary(problem.name, simulations)))
    click.echo(printable(f"CSV files and the plot are in {output or folder / _FOLDER}"))
    if failed := [s.controller for s in simulations if s.controller in targets and not s.passed]:
        raise CheckError(
            f"the closed loop failed on {', '.join(failed)}",
            "The lines above and the plot show where.",
            file=str(folder),
        )


def _is_disturbed(build: "Build") -> bool:
    return bool(build.problem.disturbance and build.problem.disturbance.w_min)


def _changed(scenario: "Scenario", changes: dict[str, Any]) -> "Scenario":
    given = {key: value for key, value in changes.items() if value is not None}
    # The scenario's length and bend belong to the road that is being replaced.
    dropped = {"steps": None, "measured": None} if "road" in given else {}
    return scenario.model_validate(dict(scenario) | dropped | given)


def _read_scenario(file: Path) -> "Scenario":
    from empc.synth.problem import Scenario
    from empc.synth.problem.files import _read_toml

    tables = _read_toml(file)
    if "scenario" not in tables:
        raise InputError("is missing", "Put the keys under [scenario].", key="scenario")
    return Scenario.model_validate(tables["scenario"])


def _read_waypoints(file: Path) -> Any:
    from empc.points import read_points
    from empc.sim.roads import through_waypoints

    points = read_points(file, ("x", "y"))
    with blaming(file):
        through_waypoints(points)
    return points


def _save(
    build: "Build", folder: Path, output: Path | None, simulations: Sequence["Simulation"]
) -> None:
    from empc.sim.closed_loop.summary import outcome
    from empc.store.folder import add_to_folder

    if output:
        _write(output, simulations)
        return
    with TemporaryDirectory(prefix="empc-") as scratch:
        _write(Path(scratch) / _FOLDER, simulations)
        entry = {simulation.controller: outcome(simulation) for simulation in simulations}
        add_to_folder(build, folder, Path(scratch), [_FOLDER], entry)


def _write(folder: Path, simulations: Sequence["Simulation"]) -> None:
    import numpy as np

    from empc.points import write_results
    from empc.sim.closed_loop.plots import overview

    folder.mkdir(parents=True, exist_ok=True)
    for simulation in simulations:
        run, sample = np.indices(simulation.status.shape)
        columns = [run, simulation.time[sample], *(s.values for s in simulation.signals)]
        names = ["run", "time", *(signal.name for signal in simulation.signals)]
        table = np.stack([column.ravel() for column in columns], axis=1)
        path = folder / f"{simulation.controller}.csv"
        with path.open("w", encoding="utf-8", newline="") as stream:
            write_results(stream, names, table, simulation.status.ravel())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        overview(simulations).savefig(folder / "plot.png", dpi=110)


def _summary(name: str, simulations: Sequence["Simulation"]) -> list[str]:
    from empc.sim.closed_loop.summary import comparison, findings

    first = simulations[0]
    runs, steps = len(first.status), len(first.time) - 1
    extent = f"{runs:,} run{'s' * (runs > 1)} of {steps:,} steps ({first.time[-1]:.6g} s)"
    lines = [printable(f"Simulated {name} on the {first.scenario.plant} plant: {extent}")]
    lines += [*aligned(comparison(simulations)), ""]
    for simulation in simulations:
        found = findings(simulation) or ["every bound is kept"]
        lines += [printable(f"{simulation.controller}: {line}") for line in found]
    return lines
