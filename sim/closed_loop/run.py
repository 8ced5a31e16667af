"""From a built controller and a scenario to a `Simulation`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.errors import InputError, require_choice
from empc.base.progress import Progress, silent
from empc.sim.choices import TARGETS, Target
from empc.sim.closed_loop.baselines import BASELINES, Baseline, baseline_law
from empc.sim.closed_loop.in_the_loop import ask, drive_with_target
from empc.sim.closed_loop.loop import Law, Runs, Trace
from empc.sim.closed_loop.results.signals import signals_of
from empc.sim.closed_loop.results.simulation import RangeExit, Simulation
from empc.sim.closed_loop.scenario.changing import changes_plant
from empc.sim.closed_loop.scenario.setting import Setting, default_scenario
from empc.sim.closed_loop.scenario.starts import initial_states, previous_input
from empc.sim.closed_loop.scheduled import driving_member
from empc.sim.sequence.stage import AnyInputStage, rounded_stage
from empc.sim.targets import evaluate_on, run_sequences
from empc.synth.bank import Bank
from empc.synth.certificate.closed_loop.result import CertifiedSet
from empc.synth.certificate.design import Design
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import Status, to_lanes
from empc.synth.problem import Problem, Scenario

_TIMED_SAMPLES = 20_000


def simulate(
    problem: Problem,
    design: Design | Bank,
    scenario: Scenario | None = None,
    *,
    on: Target | Baseline = "fixed",
    build_dir: Path | None = None,
    certified: CertifiedSet | None = None,
    progress: Progress = silent,
) -> Simulation:
    """Close the loop of `problem` with its `design` running `on` a target, or with a baseline.

    The scenario is by default the problem's own. Targets other than `float` and `fixed` run the
    files in `build_dir`. `certified` is the set that the closed-loop certificate proved, if any.
    """
    require_choice(on, TARGETS + BASELINES, "on")
    in_process = on in ("float", "fixed", *BASELINES)
    if build_dir is None and not in_process:
        raise InputError(f"the target {on} runs the files of a build", "Give build_dir.")
    bank = _switching_bank(problem, design, scenario)
    problem, member, scenario, selector = driving_member(problem, design, scenario)
    setting = Setting.of(problem, member.partition, scenario)
    rng = np.random.default_rng(setting.scenario.seed)
    x0 = initial_states(setting, member.partition, certified, rng)
    stage: AnyInputStage = setting.described.input_stage
    if on not in ("float", *BASELINES):
        stage = rounded_stage(member.controller, stage)
    runs, samples = Runs(setting, member.partition, stage, x0, rng, bank=bank), setting.steps + 1
    if bank:  # the runs supply it
        selector = np.empty(0)
    target, folder = cast(Target, on), Path(build_dir or "")

    def with_selector(theta: Floats) -> Floats:
        return np.hstack([theta, np.tile(selector, (len(theta), 1))]) if len(selector) else theta

    def law_of(name: Target | Baseline) -> Law:
        if name in BASELINES:
            baseline, size = baseline_law(name, setting, member), len(setting.layout.parameters)
            return lambda x, station: baseline(x[:, :size], station)
        own = cast(Target, name)
        return lambda x, _: evaluate_on(own, design, folder, with_selector(x), progress=progress)

    def report() -> None:
        progress(f"closing the loop with {on}", runs.step, samples)

    def on_back_end(trace: Trace) -> tuple[Floats, Ints]:
        from empc.sim.sequence.script import is_written  # it brings all the back ends

        controller, before = design.controller, previous_input(setting)
        if not is_written(controller, folder):
            return ask(law, trace)
        measured = np.concatenate([trace.measured, trace.selector], axis=-1)
        each_run = np.array([with_selector(rows) for rows in measured.swapaxes(0, 1)])
        u, status = run_sequences(target, controller, folder, each_run, before, progress)
        return u.swapaxes(0, 1), status.T

    law, mismatches, seconds = law_of(on), 0, None
    # A run that diverges is reported as lost.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if in_process:
            trace = runs.run(law, samples, report)
            seconds = _seconds_per_step(law, trace)
        else:
            trace, mismatches = drive_with_target(
                runs, law_of("fixed"), on_back_end, samples, report
            )
        exact = on in ("float", *BASELINES) or certified is not None
        simulation = simulation_of(trace, setting, on, None if exact else member)
    outside = np.concatenate([trace.theta, trace.selector], axis=-1)[
        trace.status == Status.OUT_OF_RANGE
    ]
    exits = _range_exits(design.controller, with_selector(outside))
    return replace(simulation, mismatches=mismatches, seconds_per_step=seconds, range_exits=exits)


def _switching_bank(
    problem: Problem, design: Design | Bank, scenario: Scenario | None
) -> Problem | None:
    """`problem`, if its members take turns in this scenario."""
    if not (problem.covers_switching and isinstance(design, Bank)):
        return None
    scenario = scenario or default_scenario(problem, design.members[0].partition)
    return problem if changes_plant(problem, scenario) and not scenario.speed else None


def simulation_of(
    trace: Trace, setting: Setting, controller: str, rounded: Design | None
) -> Simulation:
    """A trace as named signals. The arithmetic error of `rounded` may excuse an excess."""
    return Simulation(
        controller=controller,
        scenario=setting.scenario,
        time=_times(setting.layout.period, len(trace.u)),
        signals=signals_of(trace, setting, rounded),
        status=trace.status.T,
        mismatches=0,
        seconds_per_step=None,
        road=setting.road if setting.scenario.road else None,
        operating_state=setting.plant.x_op,
    )


def _range_exits(controller: FixedController, theta: Floats) -> tuple[RangeExit, ...]:
    theta = theta[np.isfinite(theta).all(axis=1)]
    beyond = abs(to_lanes(controller.parameters, theta)) - controller.input_limit
    left = dict.fromkeys(np.argwhere(beyond > 0)[:, 1].tolist())
    return tuple(
        RangeExit(controller.parameters[k], float(theta[beyond[:, k].argmax(), k])) for k in left
    )


def _times(period: float, samples: int) -> Floats:
    """Rounded, so that three steps of 0.025 s read 0.075."""
    return np.array([float(f"{period * step:.13g}") for step in range(samples)])


def _seconds_per_step(law: Law, trace: Trace) -> float:
    """In one batch, since a call for each step would time little but the interpreter."""
    stride = 1 + trace.status.size // _TIMED_SAMPLES
    some = Trace(**{name: values[::stride] for name, values in vars(trace).items()})
    start = time.process_time()
    ask(law, some)
    return (time.process_time() - start) / some.status.size
