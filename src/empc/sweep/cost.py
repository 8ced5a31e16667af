"""The closed-loop cost. To be compared, all designs run one *course*: a scenario and starts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from empc.sim.closed_loop import Simulation
from empc.sim.closed_loop.in_the_loop import drive
from empc.sim.closed_loop.loop import Runs, Trace
from empc.sim.closed_loop.results.signals import signals_of
from empc.sim.closed_loop.results.summary import findings
from empc.sim.closed_loop.scenario.setting import Setting
from empc.sim.closed_loop.scenario.starts import initial_states, previous_input
from empc.sim.closed_loop.scenario.unknown import Unknowns
from empc.sim.plants import choose_plant
from empc.sweep.stages import Realized
from empc.synth.arrays import Floats
from empc.synth.design import Design
from empc.synth.errors import CheckError
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.problem import Problem, Role, Scenario
from empc.synth.rows import box_rows, unit_rows


@dataclass(frozen=True, eq=False)
class Course:
    scenario: Scenario
    starts: Floats  # (runs, states)


@dataclass(frozen=True)
class Driven:
    cost: float


def common_course(problem: Problem, partitions: Sequence[Partition]) -> Course:
    """What `empc simulate` would run, were the feasible set the part that all designs share."""
    alike = [p for p in partitions if p.theta_min.shape == partitions[0].theta_min.shape]
    shared = replace(
        alike[0],
        theta_min=np.max([p.theta_min for p in alike], axis=0),
        theta_max=np.min([p.theta_max for p in alike], axis=0),
    )
    rows = np.vstack([_feasible_rows(p, scaled_like=shared) for p in alike])
    shared = replace(shared, feasible_rows=np.unique(rows, axis=0))
    setting = Setting.of(problem, shared, None)
    rng = np.random.default_rng(setting.scenario.seed)
    return Course(setting.scenario, initial_states(setting, shared, None, rng))


def _feasible_rows(partition: Partition, scaled_like: Partition) -> Floats:
    rows = np.vstack([partition.feasible_rows, box_rows(len(partition.theta_min))])
    low, high = partition.scaled(scaled_like.theta_min), partition.scaled(scaled_like.theta_max)
    a, b = rows[:, :-1], rows[:, -1]
    return unit_rows(np.column_stack([a * (high - low) / 2, b - a @ (high + low) / 2]))


def closed_loop(
    problem: Problem, mpqp: MpQP, partition: Partition, built: Realized, course: Course
) -> Driven:
    """The integer controller's mean stage cost. A run that fails has none: it may be cheap."""
    scenario, controller = course.scenario, built.controller
    setting = Setting.of(problem, partition, scenario)
    period, samples = setting.layout.period, setting.steps + 1
    runs = Runs(
        setting,
        choose_plant(setting.plant, setting.vehicle, scenario, setting.road, period),
        Unknowns(setting, partition),
        course.starts,
        previous_input(setting),
        np.random.default_rng(scenario.seed),
    )
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        trace = drive(runs, lambda theta, _: controller.evaluate(theta), samples, lambda: None)
        design = Design(mpqp, problem.precision, partition, controller, built.certificate, {})
        simulation = Simulation(
            controller="fixed",
            scenario=scenario,
            time=np.linspace(0, period * setting.steps, samples),
            signals=signals_of(trace, setting, None if built.closed_loop == "proved" else design),
            status=trace.status.T,
            mismatches=0,
            seconds_per_step=None,
            road=None,
        )
    if not simulation.passed:
        raise CheckError("; ".join(findings(simulation)))
    return Driven(_mean_stage_cost(trace, setting))


def _mean_stage_cost(trace: Trace, setting: Setting) -> float:
    layout, memory = setting.layout, slice(trace.x.shape[-1], len(setting.model.names))
    away = np.concatenate([trace.x, trace.theta[..., memory], trace.u], axis=-1)
    if setting.target:
        now = layout.where(Role.REFERENCE, Role.MEASURED) & [p.step == 0 for p in layout.parameters]
        away -= trace.theta[..., now] @ setting.target.steady.T
    return float(np.einsum("sri,ij,srj->sr", away, setting.model.weight, away).mean())
