"""From an mpQP to its partition."""

from contextlib import suppress

import daqp
import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.errors import CheckError, InputError
from empc.base.numerics import linprog
from empc.base.progress import Progress, silent
from empc.synth import tolerances
from empc.synth.kernels.rows import box_rows, excess, facets
from empc.synth.mpqp.coverage import gaps
from empc.synth.mpqp.feasibility import check_facets
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.probing import fill_gaps, probe_partition
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import (
    NoInteriorError,
    empty_feasible_set,
    flat_feasible_set,
    parameter_range,
)
from empc.synth.mpqp.reduction import lifted, reduced_form
from empc.synth.mpqp.standard import StandardForm, standard_form
from empc.synth.mpqp.walk import Regions, Walk
from empc.synth.problem.options import Limits

_REPAIRS = 3


def solve_mpqp(qp: MpQP, limits: Limits | None = None, progress: Progress = silent) -> Partition:
    """The critical regions of `qp`, each with its affine law (Bemporad et al. 2002).

    Just beyond each facet lies another region, or the edge of the feasible set. Raises `InputError`
    if that set is empty, flat or unbounded, or if there are more regions than `limits` allows.
    """
    limits, (theta_min, theta_max) = limits or Limits(), parameter_range(qp)
    # The walk works with the Hessian factored out, which can mislead it about feasibility.
    with suppress(CheckError, NoInteriorError):
        form = standard_form(qp, theta_min, theta_max)
        partition, gaps_left = _walked(form, theta_min, theta_max, limits, progress)
        if gaps_left is not None:
            partition = fill_gaps(qp, partition, gaps_left, limits, progress)
        check_facets(qp, partition)
        return partition
    return solve_precisely(qp, limits, progress)


def solve_reduced(qp: MpQP, limits: Limits, progress: Progress = silent) -> Partition | None:
    """`solve_mpqp` in the coordinates of `reduction.py`; None if those gain little, or it fails."""
    theta_min, theta_max = parameter_range(qp)
    with suppress(CheckError, InputError):
        if smaller := reduced_form(standard_form(qp, theta_min, theta_max)):
            basis, form = smaller
            ones = np.ones(len(basis))
            reduced, gaps_left = _walked(form, -ones, ones, limits, progress)
            if gaps_left is None:
                check_facets(qp, partition := lifted(reduced, basis, theta_min, theta_max))
                return partition
    return None


def solve_precisely(qp: MpQP, limits: Limits, progress: Progress = silent) -> Partition:
    """`solve_mpqp` in 120-digit arithmetic, which is far slower."""
    partition = probe_partition(qp, limits, progress)
    check_facets(qp, partition)
    return partition


def _walked(
    form: StandardForm, theta_min: Floats, theta_max: Floats, limits: Limits, progress: Progress
) -> tuple[Partition, Floats | None]:
    """The partition by the walk over active sets, started again wherever it left a gap.

    The points that are returned too lie in gaps that are still open.
    """
    walk = Walk(form, limits.regions, progress)
    seeds = [_first_set(form)]
    boundary = [form.domain]

    for _ in range(_REPAIRS):
        found = walk.explore(np.array(seeds, np.int64).reshape(len(seeds), form.M.shape[1]))
        if not len(found.keys):
            raise flat_feasible_set()
        regions = found if form.opposite is None else Regions.joined([found, found.images()])
        feasible_rows = facets(
            np.vstack([*boundary, regions.boundary]), regions.centres.mean(axis=0)
        )
        starts = np.append(0, np.cumsum(regions.sizes))

        laws = np.einsum("ov,rvc->roc", form.output_gain, regions.optimisers)
        partition = Partition(
            theta_min=theta_min,
            theta_max=theta_max,
            rows=regions.rows,
            starts=starts,
            laws=np.ascontiguousarray(laws + form.output_shift),
            centres=regions.centres,
            facet_points=regions.points,
            feasible_rows=feasible_rows,
            symmetric=form.opposite is not None,
        )
        # Mirror images need no probes of their own, unless a probe finds something to mend.
        if not len(gaps(partition, len(found.rows))[0]):
            return partition, None
        holes, probes = gaps(partition)

        # Rounding hid a neighbour, or hid that there is none. The online solver tells which.
        seeds = []
        for hole, probe in zip(holes, probes, strict=True):
            active = _active_set(form, probe)
            row = regions.rows[[hole]]
            if active is not None:
                seeds.append(active)
            elif excess(row, regions.points).max() < tolerances.TOUCH:
                boundary.append(row)
    return partition, probes


def _active_set(form: StandardForm, x: Floats) -> Ints | None:
    """The optimal active set at x, or None where the QP has no solution."""
    count, width = form.M.shape
    active = np.full(width, -1)
    if count:
        right = form.D @ np.append(x, 1)
        _, _, outcome, info = daqp.solve(
            np.eye(width), np.zeros(width), form.M, right, primal_tol=1e-12
        )
        if outcome < 0:
            return None
        chosen = np.flatnonzero(info["lam"])[::-1]
        active[: len(chosen)] = chosen
    return active


def _first_set(form: StandardForm) -> Ints:
    """An active set that is optimal somewhere: at the centre, or else deep in the feasible set."""
    width, n = form.M.shape[1], form.D.shape[1] - 1
    if (form.domain[:, -1] > 0).all() and (form.D[:, -1] > 0).all():
        return np.full(width, -1)

    on_x = np.vstack([form.domain, box_rows(n)])
    matrix = np.block([[form.M, -form.D[:, :-1]], [np.zeros((len(on_x), width)), on_x[:, :-1]]])
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    result = linprog(
        np.append(np.zeros(width + n), -1),
        A_ub=np.hstack([matrix / norms, np.ones_like(norms)]),
        b_ub=np.append(form.D[:, -1], on_x[:, -1]) / norms[:, 0],
        bounds=(None, None),
    )
    if result.x is None or result.x[-1] < -tolerances.TOUCH:
        raise empty_feasible_set()
    active = _active_set(form, result.x[width:-1])
    if active is None:
        raise flat_feasible_set()
    return active
