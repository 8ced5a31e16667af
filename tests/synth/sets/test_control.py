import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

from empc.synth.sets import (
    EmptySetError,
    IterationLimitError,
    Polytope,
    Zonotope,
    control_invariance_gap,
    control_invariant_set,
    pre,
    pre_iteration,
)
from tests.support.set_cases import curve_following, symmetric_box

CART = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


def worst_successor(region, A, B, constraints, disturbance):
    """The least multiple of the set into which each vertex can be steered, by Qhull and HiGHS."""
    n, rows = len(A), region.A / region.b[:, None]
    corners = HalfspaceIntersection(np.column_stack([rows, -np.ones(len(rows))]), np.zeros(n))
    left = np.block(
        [[rows @ B, -np.ones((len(rows), 1))], [constraints.A[:, n:], 0 * constraints.b[:, None]]]
    )
    worst = 0.0
    for x in corners.intersections:
        right = np.append(
            -rows @ A @ x - disturbance.support(rows), constraints.b - constraints.A[:, :n] @ x
        )
        result = linprog(np.eye(left.shape[1])[-1], left, right, bounds=(None, None))
        worst = max(worst, result.fun if result.success else np.inf)
    return worst


def test_the_first_pre_sets_of_curve_following():
    found = pre_iteration(*curve_following().plant, volume_stop=0.25)
    assert [step.facets for step in found.steps[1:]] == [24, 66, 104, 238, 410]
    volumes = [0.05391, 0.02572, 0.01531, 0.01095, 0.008582]
    assert [step.volume for step in found.steps[1:]] == pytest.approx(volumes, rel=5e-4)
    assert (np.diff([step.radius for step in found.steps]) <= 1e-12).all()
    assert found.label == "outer approximation"
    assert control_invariance_gap(found.set, *curve_following().plant) > 1e-3


def test_a_pre_sets_volume_is_qhulls():
    case = curve_following()
    region = pre(pre(case.constraints.project(range(5)), *case.plant), *case.plant)
    corners = HalfspaceIntersection(np.column_stack([region.A, -region.b]), np.zeros(5))
    assert region.volume() == pytest.approx(ConvexHull(corners.intersections).volume)


def test_the_maximal_set_of_an_unstable_scalar_plant():
    # 2x + u + w ≤ x at u = −1 and w = 0.25 gives x ≤ 0.75.
    plant = [[2.0]], [[1.0]], symmetric_box(5, 1), Zonotope.box(-0.25, 0.25)
    found = pre_iteration(*plant)
    assert found.invariant and found.set.volume() == pytest.approx(1.5)
    assert control_invariance_gap(symmetric_box(1), *plant) > 0
    with pytest.raises(IterationLimitError, match="after 3 steps"):
        pre_iteration(*plant, iterations=3)
    for method in (pre_iteration, control_invariant_set):
        with pytest.raises(EmptySetError, match="is empty"):
            method(*plant[:3], Zonotope.box(-0.6, 0.6))


def test_pre_with_two_inputs_is_where_an_lp_finds_an_input():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(3, 3)), 0.3 * rng.normal(size=(3, 2))
    target, limits = symmetric_box(1, 1, 1), symmetric_box(2, 2, np.inf, 1, 1)
    found = pre(target, A, B, limits, Zonotope.box([-0.1] * 3, 0.1))
    points = rng.uniform(-1.5, 1.5, size=(60, 3))
    reaches = [
        linprog([0, 0], target.A @ B, 0.9 - target.A @ A @ x, bounds=(-1, 1)).success
        for x in points
    ]
    assert [x in found for x in points] == reaches
    assert any(reaches) and not all(reaches)


@pytest.mark.parametrize(("facets", "share"), [(60, 0.99), (8, 0.8)])
def test_an_inner_set_comes_near_the_maximal_one(facets, share):
    limits = Polytope.box([-1, -2, -0.7], [3, 1, 1])
    plant = *CART, limits, CART[1] @ Zonotope.box(-0.1, 0.2)
    found, maximal = control_invariant_set(*plant, facets=facets), pre_iteration(*plant).set
    assert len(found) <= facets and maximal.contains(found)
    assert found.volume() > share * maximal.volume()
    assert worst_successor(found, *plant) <= 0.9999 + 1e-8


def test_an_inner_set_with_two_inputs_in_odd_units():
    rng, unit = np.random.default_rng(3), np.array([1e-4, 1, 1e4])
    A, B = np.eye(3) + 0.15 * rng.normal(size=(3, 3)), 0.1 * rng.normal(size=(3, 2))
    noise = Zonotope.box([-0.002] * 3, 0.002)
    found = control_invariant_set(
        A * unit[:, None] / unit,
        B * unit[:, None],
        symmetric_box(*unit, 1, 1),
        np.diag(unit) @ noise,
        facets=10,
        contraction=0.99,
    ).preimage(np.diag(unit))
    assert len(found) <= 10
    assert worst_successor(found, A, B, symmetric_box(1, 1, 1, 1, 1), noise) <= 0.99 + 1e-8


def test_too_small_a_budget_names_one_that_suffices():
    plant = *CART, symmetric_box(1, 1, 1), CART[1] @ Zonotope.box(-0.1, 0.1)
    with pytest.raises(EmptySetError, match=r"with 3 facets was found, but one with \d"):
        control_invariant_set(*plant, facets=3)


def test_curve_following_has_an_inner_set_at_the_full_curvature():
    plant = curve_following(0.012).plant
    found = control_invariant_set(*plant, facets=40)
    assert len(found) <= 40
    assert worst_successor(found, *plant) <= 0.9999 + 1e-8
