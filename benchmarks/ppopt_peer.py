"""Times PPOPT (Kenefake and Pistikopoulos) on an mpQP, in a process that can be stopped."""

import contextlib
import io
import multiprocessing
import os
import signal
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import parameter_range

ALGORITHMS = (
    "combinatorial_graph",
    "geometric",
    "geometric_parallel",
    "geometric_parallel_exp",
    "graph",
    "graph_exp",
    "graph_parallel",
    "graph_parallel_exp",
    "combinatorial",
    "combinatorial_parallel",
    "combinatorial_parallel_exp",
)


@dataclass(frozen=True)
class PeerRun:
    algorithm: str
    seconds: float
    regions: int


def run_ppopt(qp: MpQP, algorithm: str, timeout: float) -> PeerRun | None:
    """None if it fails or takes longer than `timeout` seconds. Imports are not timed."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_solve, args=(qp, algorithm, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return PeerRun(algorithm, *ours.recv()) if ours.poll(timeout) else None
    except EOFError:
        return None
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
