"""Times empc's offline flow on one problem, in a process of its own for the sake of peak memory."""

import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from empc.base.progress import silent
from empc.build.stages import solve
from empc.synth.certificate.design import Design
from empc.synth.fixed.output_stage import OutputStage
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.solve import solve_mpqp
from empc.synth.problem import Problem, formulate
from empc.synth.rounding.realize import realize
from tests.support.cases import design_of, lane_keeping

_PARTITION_SECONDS = 0.5  # short partitions are repeated for this long, and the median is taken


@dataclass(frozen=True)
class Run:
    regions: int
    partition_seconds: float
    total_seconds: float
    peak_bytes: int
    table_bits: int
    depth: int


def run_empc(problem: Problem) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, problem).result()


def design_for(problem: Problem, qp: MpQP) -> Design:
    """The partition, the tables and their proof, in fewer coordinates if a build would use them."""
    precision, limits = problem.precision, problem.limits
    partition = solve(qp, limits, precision.form, False, silent)
    return realize(qp, partition, None, OutputStage(), problem.name, precision, limits)


def _measure(problem: Problem) -> Run:
    design_of(lane_keeping(2))  # loads the kernels, as PPOPT's imports are not timed either
    qp = formulate(problem).mpqp
    start = time.perf_counter()
    design = design_for(problem, qp)
    total = time.perf_counter() - start
    times = []
    while sum(times) < _PARTITION_SECONDS:
        start = time.perf_counter()
        regions = len(solve_mpqp(qp, problem.limits))
        times.append(time.perf_counter() - start)
    return Run(
        regions=regions,
        partition_seconds=statistics.median(times),
        total_seconds=total,
        peak_bytes=1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        table_bits=design.controller.memory_bits,
        depth=design.controller.size.depth,
    )
