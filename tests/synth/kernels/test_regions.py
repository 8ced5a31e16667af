"""The short way to a flat region's plane, against HiGHS."""

import numpy as np
from scipy.optimize import linprog

from empc.synth.kernels.regions import _evident_plane
from empc.synth.kernels.rows import unit_rows


def room_in_plane(plane, others):
    """The most by which a point of the plane and the box can keep clear of the other rows."""
    n = len(plane) - 1
    found = linprog(
        np.append(np.zeros(n), -1),
        A_ub=np.column_stack([others[:, :-1], np.ones(len(others))]),
        b_ub=others[:, -1],
        A_eq=[np.append(plane[:-1], 0)],
        b_eq=plane[-1:],
        bounds=[(-1, 1)] * n + [(None, 1)],
    )
    return -found.fun


def test_it_is_found_just_where_the_other_rows_leave_room_in_it():
    rng, outcomes = np.random.default_rng(0), []
    for n in rng.integers(2, 7, 60):
        plane, *others = unit_rows(rng.normal(size=(2 * n + 2, n + 1)) * ([1] * n + [0.2]))
        others = np.array(others)
        others[:, -1] += 0.1
        copies = rng.choice([-1, 1], (8, 1)) * plane + rng.normal(0, 1e-14, (8, n + 1))
        rows = rng.permutation(np.vstack([others, plane, -plane, copies]))
        centre = np.empty(n)
        found = _evident_plane(rows, len(rows), centre, rows.copy())
        outcomes.append(found >= 0)
        assert outcomes[-1] == (room_in_plane(plane, others) > 0)
        if found >= 0:
            assert abs(rows[found, :-1] @ plane[:-1]) > 1 - 1e-12
            assert (rows[:, :-1] @ centre - rows[:, -1]).max() < 1e-11
            # A parallel row that cuts the plane off leaves nothing.
            rows = np.vstack([rows, plane - np.append(np.zeros(n), 1e-7)])
            assert _evident_plane(rows, len(rows), centre, rows.copy()) == -1
    assert 10 < sum(outcomes) < 50
