"""The tightest tolerance at which a problem fits a board."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Literal

from empc.build import compile_problem
from empc.sweep import stages
from empc.sweep.grid import changed
from empc.sweep.hardware import board_name, placement
from empc.synth.errors import EmpcError, InputError
from empc.synth.fixed.controller import FixedController
from empc.synth.kernels.jit import announcing_compilation
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.solve import solve_mpqp
from empc.synth.problem import Problem
from empc.synth.progress import Progress, silent

# Round numbers from 1e-6 to 0.1, each about 1.5 times the last. Five builds bisect them.
TOLERANCES = (*(float(f"{m}e{e}") for e in range(-6, -1) for m in (1, 1.5, 2, 3, 5, 7)), 0.1)

Outcome = Literal["fits", "too large", "too tight", "too loose"]


@dataclass(frozen=True)
class Trial:
    """A tolerance can be too tight to build, or too loose for a robust design: see `reason`."""

    tolerance: float
    outcome: Outcome
    reason: str = ""
    memory_bits: int | None = None
    board_load: float | None = None
    latency_us: float | None = None
    closed_loop_proof: str | None = None


@dataclass(frozen=True)
class BoardFit:
    """`trials` runs from tight to loose. It holds the tolerance next below `best`, if any."""

    board: str
    best: Trial
    trials: tuple[Trial, ...]


def tightest_fit(problem: Problem, board: str, progress: Progress = silent) -> BoardFit:
    """Bisects `TOLERANCES`, taking it that tables grow as the tolerance shrinks."""
    board = board_name(board)
    builder, tried = _Builder(problem, board), dict[float, Trial]()

    def is_loose_enough(tolerance: float) -> bool:
        progress(f"trying a tolerance of {tolerance:g}", 0, None)
        tried[tolerance] = builder.trial(tolerance)
        return tried[tolerance].outcome in ("fits", "too loose")

    with announcing_compilation(progress):
        bisect_left(TOLERANCES, True, key=is_loose_enough)
    trials = tuple(tried[tolerance] for tolerance in sorted(tried))
    if fitting := [trial for trial in trials if trial.outcome == "fits"]:
        return BoardFit(board, fitting[0], trials)
    raise _refusal(board, trials)


class _Builder:
    def __init__(self, problem: Problem, board: str) -> None:
        self._problem, self._board = problem, board
        self._robust = problem.is_robust
        self._shared: tuple[stages.Formulated, Partition] | None = None

    def trial(self, tolerance: float) -> Trial:
        problem = changed(self._problem, precision={"tolerance": tolerance})
        try:
            controller, verdict = self._bank(problem) if problem.schedule else self._single(problem)
        except EmpcError as error:
            if error.key in ("precision.tolerance", "limits.nodes"):
                return Trial(tolerance, "too tight", str(error))
            if self._robust and isinstance(error, InputError):
                return Trial(tolerance, "too loose", str(error))
            raise
        placed = placement(controller, self._board, problem.precision.optimize)
        return Trial(
            tolerance,
            "fits" if (placed.load or 0) <= 1 else "too large",
            memory_bits=controller.memory_bits,
            board_load=placed.load,
            latency_us=placed.latency_us,
            closed_loop_proof=verdict,
        )

    def _single(self, problem: Problem) -> tuple[FixedController, str | None]:
        if self._shared is None or self._robust:
            formulated = stages.formulation(stages.for_formulation(problem))
            self._shared = formulated, solve_mpqp(formulated.mpqp, problem.limits)
        realized = stages.tables(*self._shared, problem.precision, problem.limits)
        return realized.controller, realized.closed_loop

    def _bank(self, problem: Problem) -> tuple[FixedController, str | None]:
        build = compile_problem(problem)
        verdicts = [member.closed_loop.verdict for member in build.members() if member.closed_loop]
        return build.design.controller, max(verdicts, key=lambda v: v != "proved", default=None)


def _refusal(board: str, trials: tuple[Trial, ...]) -> InputError:
    if built := [trial for trial in trials if trial.outcome == "too large"]:
        return InputError(
            f"no tolerance fits {board}: at {built[-1].tolerance:g}, the loosest that was built, "
            f"the controller needs {built[-1].board_load:.0%} of it",
            'Shorten the horizon, set precision.optimize to "size", or choose a larger board.',
        )
    last = trials[-1] if trials[-1].outcome == "too tight" else trials[0]
    return InputError(f"no tolerance can be built; at {last.tolerance:g}: {last.reason}")
