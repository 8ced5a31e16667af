"""The stages from a problem to its controller. A build, a bank and a sweep all run `STAGES`.

A stage's result depends on its arguments alone, so it can run on any worker and be cached.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from empc.base.arrays import Floats
from empc.base.lazy import loaded_on_call
from empc.base.progress import Progress
from empc.build.result import Analysis, SetSize
from empc.sim.closed_loop.loss import Comparison, LoopLoss
from empc.synth.certificate.closed_loop import ClosedLoop, certify_loop
from empc.synth.certificate.design import Design
from empc.synth.certificate.running import deployment_of
from empc.synth.certificate.settling import SettlingProof
from empc.synth.description.describe import describe
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.description.mpc import Mpc
from empc.synth.description.uncertain import narrowing
from empc.synth.description.uncovered import uncovered
from empc.synth.fixed.exact_input_stage import InputStage
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.output_stage import OutputStage
from empc.synth.formulation.formulate import Formulation, formulate, proposing_ranges
from empc.synth.formulation.set_point import SetPoint, fitting_precision, set_point_of
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import parameter_range
from empc.synth.mpqp.solve import solve_mpqp, solve_reduced
from empc.synth.problem import Problem
from empc.synth.problem.options import Form, Limits, Precision
from empc.synth.rounding.form import has_small_tree
from empc.synth.rounding.formats import output_bits
from empc.synth.rounding.realize import realize
from empc.synth.sets import Polytope

# By dimension, the most rows of a set whose volume takes no more than a few seconds.
_MEASURABLE = {5: 1500, 6: 100, 7: 24, 8: 16}


@dataclass(frozen=True, eq=False)
class Posed:
    """What the later stages need of the formulation. `analysis` has its terminal ingredients."""

    mpqp: MpQP
    input_stage: InputStage | None
    output_stage: OutputStage
    loop: DisturbedPlant | None
    set_point: SetPoint | None
    analysis: Analysis


@dataclass(eq=False)
class Draft:
    """A controller that is being built. Each stage fills in one field."""

    problem: Problem
    member: str = ""  # its place in a bank, such as "speed 20"
    allows_for_slack: bool = False
    posed: Posed = field(init=False)
    precision: Precision = field(init=False)
    partition: Partition = field(init=False)
    design: Design = field(init=False)
    bank_rows: Floats | None = None
    loop_loss: LoopLoss | None = None
    closed_loop: ClosedLoop | None = None
    settling: SettlingProof | None = None


@dataclass(frozen=True)
class Stage:
    """The draft's field `gives` is `function(*arguments(draft), progress)`, if that `applies`."""

    gives: str
    label: str
    function: Callable[..., Any]
    arguments: Callable[[Draft], tuple[Any, ...]]
    applies: Callable[[Draft], object] = lambda _: True


def formulation_of(problem: Problem, allows_for_slack: bool) -> Formulation:
    """`allows_for_slack` tightens the mpQP as if the input slack were noise."""
    found = formulate(problem)
    if not (allows_for_slack and problem.disturbance):
        return found
    low, high = parameter_range(found.mpqp)
    spans = (high - low)[: len(Mpc.of(problem).plant.state_names)]
    return formulate(problem, spare_noise=problem.precision.input_slack * spans)


def pose(problem: Problem, allows_for_slack: bool, _: Progress) -> Posed:
    """Formulate the mpQP."""
    with proposing_ranges(problem):
        found = formulation_of(problem, allows_for_slack)
        set_point = set_point_of(problem, found.mpqp)
    analysis = Analysis(terminal_cost_decreases=found.terminal_cost_decreases)
    if (region := found.terminal_set) is not None:
        size, rows = SetSize(region.facets(), _volume(region)), np.c_[region.A, region.b]
        analysis = replace(analysis, terminal_set=size, terminal_rows=rows)
    stages = found.input_stage, found.output_stage
    return Posed(found.mpqp, *stages, found.loop, set_point, analysis)


def choose_precision(posed: Posed, given: Precision, _: Progress) -> Precision:
    """`given`, made to suit the rate limits and the set point where it is left open."""
    precision = fitting_precision(given, posed.set_point, posed.mpqp, posed.output_stage)
    output_bits(precision)  # refuses a hopeless tolerance before any work
    return precision


def solve(mpqp: MpQP, limits: Limits, form: Form, is_member: bool, progress: Progress) -> Partition:
    """In fewer coordinates, if that may help a max–min law.

    A bank's members share their coordinates with the selector. Mirroring would negate that too.
    """
    reduced = None if is_member or form == "tree" else solve_reduced(mpqp, limits, progress)
    if reduced and (form == "max-min" or not has_small_tree(reduced)):
        return reduced
    partition = solve_mpqp(mpqp, limits, progress)
    return replace(partition, symmetric=False) if is_member else partition


def measure_loss(problem: Problem, design: Design, _: Progress) -> LoopLoss:
    """Simulate the integer controller beside the online optimum."""
    return Comparison(describe(Mpc.of(problem)), design).of_controller()


def bank_rows_of(problem: Problem, partitions: Iterable[Partition]) -> Floats | None:
    """If the bank's proof covers switching, the feasible rows of all its members."""
    return np.vstack([p.feasible_rows for p in partitions]) if problem.covers_switching else None


def prove_loop(
    problem: Problem, design: Design, bank_rows: Floats | None, progress: Progress
) -> ClosedLoop:
    """The closed-loop certificate, with the volume of its set."""
    described = describe(Mpc.of(problem))
    if feature := uncovered(described):
        return ClosedLoop("not covered", reason=f"the certificate does not cover {feature}")
    deployment = deployment_of(described, design.controller)
    loop = deployment.with_signals
    known = design.partition, design.controller, progress, design.certificate, bank_rows
    result = certify_loop(loop, *known, runs=deployment.runs)
    if result.verdict == "undecided":
        remedy = _remedy(described.mpc, isinstance(design.controller, MaxMinController))
        return replace(result, reason=f"{result.reason}; {remedy}")
    if result.set is None:
        return result
    volume = _volume(Polytope(result.set.A, result.set.b))
    return replace(result, set=replace(result.set, volume=volume))


STAGES = POSE, PRECISION, SOLVE, TABLES, LOSS, PROOF = (
    Stage("posed", "formulating", pose, lambda d: (_as_posed(d.problem), d.allows_for_slack)),
    Stage(
        "precision",
        "choosing the precision",
        choose_precision,
        lambda d: (d.posed, d.problem.precision),
    ),
    Stage(
        "partition",
        "solving the mpQP",
        solve,
        lambda d: (d.posed.mpqp, d.problem.limits, d.precision.form, bool(d.member)),
    ),
    Stage(
        "design",
        "building and proving the tables",
        realize,
        lambda d: (
            *(d.posed.mpqp, d.partition, d.posed.input_stage, d.posed.output_stage),
            *(d.problem.name, d.precision, d.problem.limits, _prefers_coordinates(d.problem)),
        ),
    ),
    Stage(
        "loop_loss",
        "running the loop beside the optimum",
        measure_loss,
        lambda d: (d.problem, d.design),
        applies=lambda d: not d.problem.mpqp,
    ),
    Stage(
        "closed_loop",
        "checking the closed loop",
        prove_loop,
        lambda d: (d.problem, d.design, d.bank_rows),
        applies=lambda d: d.posed.loop,
    ),
)
# A sweep leaves this out: it is slow, and no choice depends on it.
SETTLING = Stage(
    "settling",
    "proving that the loop settles",
    loaded_on_call("empc.build.settling", "prove_settling"),
    lambda d: (d.problem, d.design, d.closed_loop),
    applies=lambda d: d.problem.settling,
)


def _remedy(mpc: Mpc, is_max_min: bool) -> str:
    """What to change about an undecided loop."""
    problem = mpc.problem
    options = [narrowing(problem)] * problem.is_uncertain
    if problem.is_robust and is_max_min:  # its proof spends the whole error bound at every word
        options.append('set precision.form = "tree"')
    if not problem.is_robust:
        options.append("make the design robust")
    elif mpc.constraints.terminal == "control-invariant":
        options.append("raise precision.input_bits")
    else:
        options += ['set constraints.terminal = "control-invariant"', "raise precision.input_bits"]
    return ", or ".join(options)


def _as_posed(problem: Problem) -> Problem:
    """Only a robust design's mpQP depends on its precision, so others can share theirs."""
    precision = problem.precision if problem.is_robust else Precision()
    precision = precision.model_copy(update={"optimize": "balanced"})
    return problem.model_copy(update={"precision": precision})


def _prefers_coordinates(problem: Problem) -> bool:
    """Tracking with no target brings many parameters, and often hardly any more coordinates."""
    return problem.tracking is not None and problem.tracking.target == "none"


def _volume(region: Polytope) -> float | None:
    simple = region.dimension <= 4 or len(region) <= _MEASURABLE.get(region.dimension, 0)
    return region.volume() if simple and region.is_bounded() else None
