"""The settling certificate beside the worst runs that a search finds.

Run `python -m benchmarks.settling [CASE]...`.
"""

import time
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import click
import numpy as np

from benchmarks.path_following import EXAMPLES
from empc.base.progress import silent
from empc.build import Build, compile_problem
from empc.build.settling import repeat_settling, sampled_plant
from empc.build.stages import SETTLING
from empc.cli.text import aligned
from empc.synth.certificate.settling import Settled
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.description.mpc import Mpc
from empc.synth.problem import Problem
from empc.synth.sets import Polytope

RUNS, PUSH = 6000, 300
SWERVE = {
    "x_min": [-1, -0.02],
    "x_max": [1, 0.02],
    "u_min": [-0.002],
    "u_max": [0.002],
}


def tables_of(name: str, settling: dict[str, Any]) -> dict[str, Any]:
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text("utf-8")) | {"settling": settling}


def truck(variant: str, weight: float) -> dict[str, Any]:
    tables = tables_of("truck_swerve", SWERVE)
    tables["cost"]["Q"] = [weight, 10]
    if variant == "A":
        del tables["family"], tables["soft"]
        tables["cost"]["terminal"] = tables["constraints"]["terminal"] = "none"
    return tables


CASES = {
    "lane_keeping": tables_of("lane_keeping", {}),
    **{f"{v}{q}": truck(v, q) for v, q in (("C", 1), ("C", 5), ("C", 20), ("A", 20))},
    "C5-noise": truck("C", 5) | {"disturbance": {"noise": [1e-3, 2e-4], "robust": False}},
}


def starts_in(region: Polytope) -> np.ndarray:
    """A third each: vertices, points between two vertices, and those shrunk by up to 10⁴."""
    vertices, random = region.vertices(), np.random.default_rng(0)
    first, second = vertices[random.integers(len(vertices), size=(2, RUNS))]
    kind = random.integers(3, size=(RUNS, 1))
    between = first + random.random((RUNS, 1)) * (kind > 0) * (second - first)
    return between * np.where(kind == 2, 1e-4 ** random.random((RUNS, 1)), 1 - 1e-9)


def pushes(build: Build, plant: DisturbedPlant) -> list[tuple[np.ndarray, np.ndarray]]:
    """For PUSH steps, each run's w and noise that drive one state farthest under the law at 0."""
    n, controller = len(plant.A), build.controller
    probes = np.diag([word.span / 2000 for word in controller.parameters])
    change = controller.evaluate(probes)[0] - controller.evaluate(-probes)[0]
    feedback = plant.B @ np.linalg.solve(2 * probes, change).T
    rows = [np.resize(np.vstack([np.eye(n), -np.eye(n)]), (RUNS, n))]
    while len(rows) < PUSH:
        rows.append(rows[-1] @ (plant.A + feedback))
    return [(plant.worst_disturbance(r), np.sign(r @ feedback) * plant.noise) for r in rows[::-1]]


def advanced(
    build: Build, plant: DisturbedPlant, x: np.ndarray, w: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    u = build.controller.evaluate(x + noise)[0]
    return x @ plant.A.T + u @ plant.B.T + w @ plant.E.T + plant.drift


def search(
    build: Build, plant: DisturbedPlant, claim: Settled, x: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """The step from which all runs are in the box, their peaks after its bound, and their ends."""
    entered, peaks, sequence = 0, np.zeros(x.shape[1]), pushes(build, plant)
    for step in range(PUSH * (claim.steps // PUSH + 3)):
        if ((x < claim.min) | (x > claim.max)).any():
            entered = step + 1
        if step >= claim.steps:
            peaks = np.maximum(peaks, abs(x).max(axis=0))
        x = advanced(build, plant, x, *sequence[step % PUSH])
    return entered, peaks, x


def spread_out(build: Build, plant: DisturbedPlant, x: np.ndarray) -> np.ndarray:
    """Full pushes end in a few points, so the runs go on under pushes of every strength."""
    shares = np.linspace(0, 1, RUNS)[:, None]
    for w, noise in pushes(build, plant):
        x = advanced(build, plant, x, shares * w, shares * noise)
    return x


def compared(tables: dict[str, Any], repeats: bool) -> Iterator[str]:
    begun = {}
    build = compile_problem(
        Problem(**tables), lambda what, *_: begun.setdefault(what, time.process_time())
    )
    seconds = time.process_time() - begun[SETTLING.label]
    proof, plant = build.analysis.settling, sampled_plant(Mpc.of(build.problem))
    yield f"{proof.verdict} in {seconds:.0f} s of CPU. {proof.reason}"
    if escape := proof.escape:
        first, *_, last = escape.states
        yield f"{first} leads in {len(escape.states) - 1} steps to {last}: {escape.status}"
    if proof.verdict != "proved":
        return
    if repeats:
        yield repeat_settling(build.problem, build.design, build.closed_loop, proof, silent)
    x = starts_in(Polytope(proof.start.A, proof.start.b))
    calm = replace(plant, w_min=0 * plant.w_min, w_max=0 * plant.w_max, noise=0 * plant.noise)
    for label, model in (("disturbed", plant), ("undisturbed", calm)):
        if claim := getattr(proof, label):
            entered, peaks, x = search(build, model, claim, x)
            x = spread_out(build, model, x) if model is plant else x
            names = ["steps", *(word.name for word in build.controller.parameters)]
            bounds = [claim.steps, *np.maximum(-claim.min, claim.max)]
            each = zip(names, bounds, [entered, *peaks], strict=True)
            rows = [[name, f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}"] for name, a, b in each]
            yield from aligned([[label, "proved", "found", "ratio"], *rows])


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--verify", is_flag=True, help="Also prove each claim again, as `empc verify` does.")
def main(cases: tuple[str, ...], verify: bool) -> None:
    for name in cases or CASES:
        click.echo(f"\n{name}")
        for line in compared(CASES[name], verify):
            click.echo(line)


if __name__ == "__main__":
    main()
