from fractions import Fraction

import cdd.gmp
import numpy as np
import pytest
from scipy.optimize import linprog

from empc.synth.kernels import lp_batch
from empc.synth.kernels.lanes import LANES
from empc.synth.kernels.lp import maximize, workspace
from empc.synth.kernels.rows import ball, box_rows, facets, support, unit_rows


def random_rows(rng, n, count, spread=1.0):
    """A small `spread` makes the rows nearly parallel, and the set a sliver."""
    normals = rng.normal(size=n) * rng.choice([-1, 1], (count, 1))
    normals = normals + spread * rng.normal(size=(count, n))
    return unit_rows(np.column_stack([normals, spread * rng.uniform(-0.3, 1, count)]))


def exact_maximum(rows, direction):
    rows = np.vstack([rows, box_rows(len(direction))])
    table = [[Fraction(row[-1]), *(-Fraction(a) for a in row[:-1])] for row in rows]
    objective = [0, *map(Fraction, direction)]
    program = cdd.gmp.linprog_from_array([*table, objective], obj_type=cdd.LPObjType.MAX)
    cdd.gmp.linprog_solve(program)
    return program.obj_value if program.status == cdd.LPStatusType.OPTIMAL else -np.inf


@pytest.mark.parametrize("n", [1, 2, 4, 7, 12])
def test_maxima_equal_those_of_highs(n):
    rng = np.random.default_rng(n)
    outcomes = set()
    for _ in range(60):
        rows = random_rows(rng, n, rng.integers(1, 8 * n))
        direction = rng.normal(size=n) * (rng.random(n) < 0.7)
        result = linprog(-direction, A_ub=rows[:, :-1], b_ub=rows[:, -1], bounds=(-1, 1))
        expected = -result.fun if result.success else -np.inf
        assert support(rows, direction[None])[0] == pytest.approx(expected, abs=1e-8)
        outcomes.add(result.success)
    assert outcomes == {True, False}


@pytest.mark.parametrize("spread", [1, 1e-4, 1e-8, 1e-12, 1e-15])
def test_bound_is_never_below_the_exact_maximum(spread):
    rng = np.random.default_rng(0)
    for _ in range(100):
        n = rng.integers(2, 5)
        rows, direction = random_rows(rng, n, 3 * n, spread), rng.normal(size=n)
        exact = exact_maximum(rows, direction)
        assert support(rows, direction[None])[0] >= exact
        assert maximize(direction, rows, len(rows), -np.inf, workspace(n)) >= exact


@pytest.mark.parametrize("spread", [1, 1e-6, 1e-12])
def test_each_lane_has_its_own_rows_and_its_own_bound(spread):
    rng, settled = np.random.default_rng(2), set()
    for _ in range(15):
        n = int(rng.integers(1, 6))
        rows, directions = random_rows(rng, n, 4 * n, spread), rng.normal(size=(LANES, n))
        batch, used = lp_batch.batch_for(n), int(rng.integers(1, LANES + 1))
        ends = np.sort(rng.integers(len(rows) + 1, size=(used, 3))).tolist()
        for lane, (start, stop, count) in enumerate(ends):
            lp_batch.pose(batch, lane, directions, lane, 1.0, count, -np.inf)
            lp_batch.leave_out(batch, lane, start, stop)
        lp_batch.try_batch(rows, used, batch)
        for lane, (start, stop, count) in enumerate(ends):
            exact = exact_maximum(np.vstack([rows[:start], rows[stop:count]]), directions[lane])
            bound = batch[lp_batch.BOUNDS, 0, lane]
            assert bound >= exact
            settled.add(is_settled := bool(batch[lp_batch.SETTLED, 0, lane]))
            if is_settled and spread == 1:
                assert bound == pytest.approx(float(exact), abs=1e-8)
    assert True in settled


def test_early_stop_still_gives_a_bound():
    rng = np.random.default_rng(1)
    for _ in range(50):
        rows, direction = random_rows(rng, 4, 10), rng.normal(size=4)
        assert support(rows, direction[None], 1.0)[0] >= exact_maximum(rows, direction)


def test_ball_of_a_triangle():
    centre, radius = ball(unit_rows(np.array([[-1.0, 0, 0], [0, -1, 0], [4, 3, 1.2]])))
    assert [*centre, radius] == pytest.approx([0.1, 0.1, 0.1])


def test_facets_drop_copies_and_rows_that_only_touch():
    square = box_rows(2) * [1, 1, 0.5]
    touching = unit_rows(np.array([[1.0, 1, 1], [1, -1, 1], [1, 0, 0.9]]))
    kept = facets(np.vstack([touching, square, square]), np.zeros(2))
    assert sorted(kept.tolist()) == sorted(square.tolist())
