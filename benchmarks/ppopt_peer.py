"""Times PPOPT (Kenefake and Pistikopoulos) on an mpQP, in a process that can be stopped."""

import contextlib
import io
import multiprocessing
import os
import signal
import time
from collections.abc import Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import parameter_range

# The likely winners come first, since each later one is stopped once it has lost.
ALGORITHMS = (
    "graph_parallel_exp",
    "graph_parallel",
    "graph_exp",
    "graph",
    "combinatorial_graph",
    "geometric",
    "geometric_parallel",
    "geometric_parallel_exp",
    "combinatorial",
    "combinatorial_parallel",
    "combinatorial_parallel_exp",
)
# PPOPT has at least this long, and this many times empc's time.
LEAST_SECONDS, LEAST_RATIO = 10, 160
_PATIENCE = 1.2  # in a race, an algorithm is stopped at this multiple of the best time so far
_COMPLETE = 0.99  # a run that finds a smaller share of the regions has not solved the problem


@dataclass(frozen=True)
class PeerRun:
    """`regions` is None if it was stopped after `seconds`, and 0 if it raised an error."""

    algorithm: str
    seconds: float
    regions: int | None

    def solves(self, regions: int) -> bool:
        return self.regions is not None and self.regions >= _COMPLETE * regions


def time_limit(our_seconds: float) -> float:
    """So long that a run which is stopped still shows a ratio of over `LEAST_RATIO`."""
    return max(LEAST_SECONDS, LEAST_RATIO * our_seconds)


def race(qp: MpQP, algorithms: Sequence[str], regions: int, limit: float) -> list[PeerRun]:
    """A run of each algorithm, stopped once it has lost. Those that solve it come first."""
    runs = []
    for algorithm in algorithms:
        runs.append(run := run_ppopt(qp, algorithm, limit))
        print(f"  PPOPT: {run}", flush=True)
        if run.solves(regions):
            limit = min(limit, _PATIENCE * run.seconds)
    solved = sorted((run for run in runs if run.solves(regions)), key=lambda run: run.seconds)
    return solved + [run for run in runs if not run.solves(regions)]


def run_ppopt(qp: MpQP, algorithm: str, timeout: float) -> PeerRun:
    """It is stopped after `timeout` seconds. Imports are not timed."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_solve, args=(qp, algorithm, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return PeerRun(algorithm, *(ours.recv() if ours.poll(timeout) else (timeout, None)))
    except EOFError:
        return PeerRun(algorithm, 0.0, 0)
    finally:
        # The parallel algorithms start workers, so the child's whole process group is ended.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.join()


def _solve(qp: MpQP, algorithm: str, pipe: Connection) -> None:
    os.setsid()
    from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
    from ppopt.mpqp_program import MPQP_Program
    from ppopt.solver import Solver

    # PPOPT gets the parameters in the same scaled form that empc works in.
    low, high = parameter_range(qp)
    centre, half, n = (high + low) / 2, (high - low) / 2, len(low)
    on_z = qp.A.any(axis=1)
    b, B = qp.b + qp.B @ centre, qp.B * half
    pipe.send("ready")
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        program = MPQP_Program(
            A=qp.A[on_z],
            b=b[on_z, None],
            c=(qp.f + qp.F @ centre)[:, None],
            H=qp.F * half,
            Q=qp.H,
            A_t=np.vstack([np.eye(n), -np.eye(n), -B[~on_z]]),
            b_t=np.append(np.ones(2 * n), b[~on_z])[:, None],
            F=B[on_z],
            solver=Solver({"lp": "glpk", "qp": "daqp"}),
        )
        solution = solve_mpqp(program, mpqp_algorithm[algorithm])
    pipe.send((time.perf_counter() - start, len(solution.critical_regions)))
