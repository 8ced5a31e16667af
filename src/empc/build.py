"""From a problem to everything that empc knows about its controller."""

from dataclasses import dataclass

from empc.synth.design import Design
from empc.synth.flow import synthesize
from empc.synth.problem import Problem, formulate
from empc.synth.progress import Progress, silent


@dataclass(frozen=True)
class SetSize:
    facets: int
    volume: float | None  # in physical units; None where it is unbounded or unknown


@dataclass(frozen=True, eq=False)
class Build:
    problem: Problem
    design: Design
    terminal_set: SetSize | None


def compile_problem(problem: Problem, progress: Progress = silent) -> Build:
    """The whole offline flow, in memory."""
    progress("formulating", 0, None)
    formulation = formulate(problem)
    design = synthesize(formulation.mpqp, problem.name, problem.precision, problem.limits, progress)
    terminal = formulation.terminal_set
    size = None if terminal is None else SetSize(len(terminal), terminal.volume())
    return Build(problem, design, size)
