from dataclasses import replace

import numpy as np
import pytest

from empc.base.errors import CheckError, InputError
from empc.synth.certificate.assumptions import check_partition
from empc.synth.mpqp import solve, walk
from empc.synth.mpqp.evaluate import evaluate_partition
from empc.synth.mpqp.online import solve_online
from empc.synth.mpqp.ranges import parameter_range
from empc.synth.mpqp.solve import solve_mpqp
from empc.synth.mpqp.standard import standard_form
from empc.synth.problem import Problem, formulate
from empc.synth.problem.options import Limits
from tests.support.cases import case, lane_keeping
from tests.support.plants import random_problem


def double_integrator(steps, cost, **constraints):
    tables = {"horizon": {"prediction": steps}, "cost": {"terminal": cost}}
    return case("double_integrator", constraints=constraints, **tables)


def integrator(steps):
    return Problem(
        name="integrator",
        plant={"A": 1, "B": 1, "dt": 1},
        cost={"Q": 1, "R": 1, "terminal": "none"},
        constraints={"x_min": [-5], "x_max": [5], "u_min": [-1], "u_max": [1]},
        horizon={"prediction": steps},
    )


def qp_of(problem):
    return formulate(problem).mpqp


def with_rows(qp, A, b, B):
    return replace(qp, A=np.vstack([qp.A, A]), b=np.append(qp.b, b), B=np.vstack([qp.B, B]))


def assert_equals_online_solver(qp):
    partition = solve_mpqp(qp)
    rng = np.random.default_rng(0)
    near_facets = partition.facet_points + 1e-5 * rng.normal(size=partition.facet_points.shape)
    anywhere = rng.uniform(-1, 1, (1000, near_facets.shape[1]))
    theta = partition.physical(np.vstack([partition.centres, near_facets, anywhere]).clip(-1, 1))
    explicit, inside = evaluate_partition(partition, theta)
    online, feasible = solve_online(qp, theta)
    assert (inside == feasible).all()
    assert (abs(explicit - online)[feasible] <= 1e-7 * abs(online[feasible]).max(axis=0)).all()
    return partition


@pytest.mark.parametrize(
    ("problem", "regions"),
    [
        (case("bemporad_2002"), 9),
        (case("degenerate"), 12),
        (case("double_integrator"), 21),
        (double_integrator(5, "lqr", terminal="lqr"), 25),
        (double_integrator(8, "lqr", terminal="lqr"), 31),
        (double_integrator(5, "none", x_min=[-10, -5], x_max=[10, 5]), 33),
        (integrator(3), 5),
        (integrator(5), 7),
    ],
)
def test_textbook_problems(problem, regions):
    assert len(assert_equals_online_solver(qp_of(problem))) == regions


@pytest.mark.parametrize(("steps", "regions"), [*enumerate([55, 157, 337, 561, 1049, 2119], 2)])
def test_lane_keeping_has_the_counts_that_ppopt_finds(steps, regions):
    assert len(solve_mpqp(qp_of(lane_keeping(steps)))) == regions


@pytest.mark.parametrize("seed", range(18))
def test_units_do_not_change_the_partition(seed):
    shape = seed, 1 + seed % 6, 1 + seed // 6
    partition = assert_equals_online_solver(qp_of(random_problem(*shape, terminal="lqr")))
    plain = solve_mpqp(qp_of(random_problem(*shape, terminal="lqr", decades=0)))
    assert len(partition) == len(plain)


def test_constraints_that_are_never_tight_are_dropped():
    qp = qp_of(case("bemporad_2002"))  # |z| ≤ 2, so only the last of these can be tight
    ranges = parameter_range(qp)
    more = with_rows(qp, [[1, 1], [1, -1], [1, 2]], [4.1, 9, 5.9], np.zeros((3, 2)))
    assert len(standard_form(more, *ranges).M) == len(standard_form(qp, *ranges).M) + 1
    assert_equals_online_solver(more)


def test_a_facet_that_thirty_soft_bounds_share_is_crossed():
    qp = qp_of(case("cruise_control"))
    partition = solve_mpqp(qp)
    x = np.random.default_rng(0).uniform(-1, 1, (2000, len(qp.theta_min)))
    explicit, inside = evaluate_partition(partition, partition.physical(x))
    assert inside.all()
    assert explicit == pytest.approx(solve_online(qp, partition.physical(x))[0], abs=1e-6)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    qp, found = qp_of(lane_keeping(7)), []
    for threads in (1, 3):
        monkeypatch.setattr(walk, "thread_count", lambda threads=threads: threads)
        found.append(solve_mpqp(qp))
    assert np.array_equal(found[0].rows, found[1].rows)
    assert np.array_equal(found[0].feasible_rows, found[1].feasible_rows)


def test_duplicate_scaled_and_zero_rows_change_nothing():
    qp = qp_of(case("double_integrator"))
    qp = with_rows(qp, 1e6 * qp.A, 1e6 * qp.b, 1e6 * qp.B)
    qp = with_rows(qp, 0 * qp.A[:2], [0, 1], 0 * qp.B[:2])
    assert len(assert_equals_online_solver(qp)) == 21


def test_terminal_equality():
    point = {"A": np.vstack([np.eye(2), -np.eye(2)]), "b": np.zeros(4)}
    assert len(assert_equals_online_solver(qp_of(double_integrator(5, "none", terminal=point)))) > 5


def test_equality_implied_by_three_rows():
    qp = qp_of(case("degenerate"))
    A, B = np.array([[1, 0, 0], [0, 1, 0], [-1, -1, 0]]), np.array([[1, 0], [0, 0.5], [-1, -0.5]])
    assert_equals_online_solver(with_rows(qp, A, np.zeros(3), B))


def test_equalities_that_leave_no_freedom():
    qp = qp_of(case("bemporad_2002"))
    both = np.vstack([np.eye(2), -np.eye(2)])
    assert len(assert_equals_online_solver(with_rows(qp, both, np.zeros(4), 2 * both))) == 1


def test_infeasible_origin():
    qp = with_rows(qp_of(case("bemporad_2002")), [[-1, -1]], [-5], [[1, 1]])
    assert not solve_online(qp, np.zeros((1, 2)))[1][0]
    assert_equals_online_solver(qp)


@pytest.mark.parametrize("seed", range(40))
def test_programs_of_small_integers_which_are_full_of_ties(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.integers(-1, 2, (10, 3)), rng.integers(-1, 2, (10, 2))
    b = rng.integers(0, 2, 10) + (A @ np.ones(3) > 0) * 3 + ~A.any(axis=1) + (A.sum(axis=1) == 0)
    qp = replace(qp_of(case("degenerate")), F=rng.integers(-2, 3, (3, 2)) * 1.0)
    assert_equals_online_solver(replace(qp, A=A * 1.0, b=b * 1.0, B=B * 1.0))


def test_range_comes_from_the_feasible_set():
    qp = with_rows(qp_of(case("bemporad_2002")), [[1, 0], [-1, 0]], [1, 2], [[-1, 0], [1, 0]])
    free = replace(qp, theta_min=np.array([-np.inf, -1]), theta_max=np.array([np.inf, 1]))
    partition = solve_mpqp(with_rows(free, [[1, 0]], [0], [[0, 0]]))
    assert [partition.theta_min[0], partition.theta_max[0]] == pytest.approx([-2, 3], abs=1e-3)


@pytest.mark.parametrize(
    ("A", "b", "B", "cause"),
    [
        ([[1, 0]], [-3], [[0, 0]], "empty"),
        ([[0, 0]], [-1], [[0, 0]], "empty"),
        ([[0, 0], [0, 0]], [0, 0], [[1, 1], [-1, -1]], "no interior"),
        ([[1, 0], [-1, 0]] * 2, [0] * 4, [[1, 0], [-1, 0], [0, 1], [0, -1]], "no interior"),
    ],
)
def test_hopeless_feasible_sets_are_refused(A, b, B, cause):
    with pytest.raises(InputError, match=cause):
        solve_mpqp(with_rows(qp_of(case("bemporad_2002")), A, b, B))


def test_unbounded_feasible_set_is_refused():
    qp = replace(qp_of(case("bemporad_2002")), theta_max=np.array([1, np.inf]))
    with pytest.raises(InputError, match=f"unbounded in '{qp.parameter_names[1]}'"):
        solve_mpqp(qp)


def test_region_limit():
    with pytest.raises(InputError, match=r"limits\.regions: .* more than 100 regions"):
        solve_mpqp(qp_of(lane_keeping(7)), Limits(regions=100))


def test_regions_that_the_walk_misses_are_found(monkeypatch):
    def first_wave_only(*arguments):
        regions, moves = examine(*arguments)
        return regions, moves[:0]

    examine = walk.Walk._examine
    monkeypatch.setattr(walk.Walk, "_examine", first_wave_only)
    qp = qp_of(case("double_integrator"))
    assert len(solve_mpqp(qp)) == 21
    monkeypatch.setattr(solve, "_REPAIRS", 1)
    assert len(solve_mpqp(qp)) == 21  # by probing


def test_online_check_notices_a_wrong_law_and_a_wrong_feasible_set():
    qp = qp_of(case("double_integrator"))
    partition, tolerance = solve_mpqp(qp), np.array([0.002])
    check_partition(qp, partition, tolerance)
    laws = partition.laws.copy()
    laws[7, 0, -1] += 1e-4
    for wrong in ({"laws": laws}, {"feasible_rows": partition.feasible_rows * [1, 1, 0.95]}):
        with pytest.raises(CheckError, match="differs from the online solver"):
            check_partition(qp, replace(partition, **wrong), tolerance)
