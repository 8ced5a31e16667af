"""Lane keeping for uncertain cars: the proof, and 1,000 worst-case runs with changing plants.

Run `python -m benchmarks.uncertain_plants [CASE ...]`. It fails if a case is not proved, or if a
run breaks a bound.
"""

import tomllib
from pathlib import Path
from typing import Any

import click

from empc.build import compile_problem
from empc.cli.text import aligned
from empc.sim.closed_loop import simulate
from empc.synth.description.uncertain import vertex_rates
from empc.synth.problem import Problem, Scenario

FILE = Path(__file__).parents[1] / "examples" / "uncertain_lane_keeping.toml"
HOLD = {"vehicle": {"discretize": "zoh"}}
HOLD |= {"constraints": {"theta_min": [-0.4, -3, -0.18, -1.5], "theta_max": [0.4, 3, 0.18, 1.5]}}
WIDE = {
    "speed": [16.6666, 27.7778],
    "front_stiffness": [106942, 178238],
    "rear_stiffness": [171066, 285110],
    "mass": [1947, 2381],
}
BANK = {"schedule": {"speed": [15, 20, 25], "range": [12.5, 27.5], "error": 0.2}}
BANK |= {"disturbance": {"vehicle": {"speed": [12.5, 27.5]}}}
CASES: dict[str, dict[str, Any]] = {
    "file": {},
    "hold": HOLD,
    "wide": {"disturbance": {"vehicle": WIDE}},
    "bank": HOLD | BANK,
}


def changed(tables: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return tables | {
        key: changed(tables.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }


def measure(name: str) -> tuple[str, ...]:
    problem = Problem(**changed(tomllib.loads(FILE.read_text(encoding="utf-8")), CASES[name]))
    build = compile_problem(problem)
    if not (region := build.certified or build.shared_set):
        raise click.ClickException(f"{name} is not proved")
    scenario = Scenario(x0="edge", runs=1000, steps=400)
    runs = simulate(problem, build.design, scenario, certified=region)
    if not runs.passed:
        raise click.ClickException(f"a run of {name} breaks a bound or is refused")
    return (
        name,
        str(len(vertex_rates(problem))),
        f"{sum(len(design.partition) for design in build.designs):,}",
        f"{len(region.b)}, {region.volume:.3g}",
        f"{build.design.seconds['closed_loop']:.1f}",
    )


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
def main(cases: tuple[str, ...]) -> None:
    head = "case", "vertices", "regions", "certified set: facets, volume", "proof, s"
    click.echo("\n".join(aligned([head, *map(measure, cases or CASES)])))


if __name__ == "__main__":
    main()
