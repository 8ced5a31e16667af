"""From a problem to everything that empc knows about its controller."""

import time
from dataclasses import dataclass, replace

from empc.synth.certificate.closed_loop import ClosedLoop, certify_loop
from empc.synth.design import Design
from empc.synth.flow import synthesize
from empc.synth.loop import Loop
from empc.synth.problem import Problem, formulate
from empc.synth.problem.formulation.robust_loop import uncovered_feature
from empc.synth.progress import Progress, silent
from empc.synth.sets import Polytope

# By dimension, the most rows of a set whose volume takes no more than a few seconds.
_MEASURABLE = {5: 1500, 6: 100, 7: 24, 8: 16}


@dataclass(frozen=True)
class SetSize:
    facets: int
    volume: float | None  # in physical units; None where it is unbounded or unknown


@dataclass(frozen=True, eq=False)
class Build:
    """`closed_loop` comes with a `disturbance` table, and `terminal_cost_decreases` with MPC."""

    problem: Problem
    design: Design
    terminal_set: SetSize | None
    closed_loop: ClosedLoop | None = None
    terminal_cost_decreases: bool | None = None


def compile_problem(problem: Problem, progress: Progress = silent) -> Build:
    """The whole offline flow, in memory. A closed loop that is not proved raises no error."""
    progress("formulating", 0, None)
    formulation = formulate(problem)
    design = synthesize(formulation.mpqp, problem.name, problem.precision, problem.limits, progress)
    terminal, loop = formulation.terminal_set, formulation.loop
    return Build(
        problem,
        design,
        None if terminal is None else SetSize(terminal.facets(), _volume(terminal)),
        None if loop is None else _close_loop(problem, loop, design, progress),
        formulation.terminal_cost_decreases,
    )


def _close_loop(problem: Problem, loop: Loop, design: Design, progress: Progress) -> ClosedLoop:
    if feature := uncovered_feature(problem):
        return ClosedLoop("not covered", reason=f"the certificate does not cover {feature}")
    start = time.perf_counter()
    result = certify_loop(loop, design.partition, design.controller, progress)
    design.seconds["closed_loop"] = time.perf_counter() - start
    if result.set is None:
        return result
    volume = _volume(Polytope(result.set.A, result.set.b))
    return replace(result, set=replace(result.set, volume=volume))


def _volume(region: Polytope) -> float | None:
    simple = region.dimension <= 4 or len(region) <= _MEASURABLE.get(region.dimension, 0)
    return region.volume() if simple and region.is_bounded() else None
