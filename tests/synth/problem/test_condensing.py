"""The condensed QP against the same problem written out step by step in cvxpy."""

import cvxpy as cp
import daqp
import numpy as np
import pytest
from scipy.signal import cont2discrete

from empc.synth.problem import Problem, formulate, load_problem
from tests.support.paths import CASES
from tests.support.plants import random_problem, random_units


def condensed_moves(qp, theta):
    """The optimal z, or None where there is none."""
    if (theta < qp.theta_min).any() or (theta > qp.theta_max).any():
        return None
    unit = 1 / np.sqrt(np.diag(qp.H))
    A, b = qp.A * unit, qp.b + qp.B @ theta
    lengths = np.linalg.norm(A, axis=1)
    with_z = lengths > 0
    if (b[~with_z] < 0).any():
        return None
    z, _, flag, _ = daqp.solve(
        qp.H * np.outer(unit, unit),
        (qp.f + qp.F @ theta) * unit,
        A[with_z] / lengths[with_z, None],
        b[with_z] / lengths[with_z],
        primal_tol=1e-9,
    )
    return z * unit if flag == 1 else None


def rich_tables(seed):
    """A problem with every kind of constraint, in units near 1."""
    rng = np.random.default_rng(seed)
    n, m, steps = 1 + seed % 6, 1 + seed // 6 % 3, int(rng.integers(1, 5))

    def rows(width):
        return {"A": rng.normal(size=(2, width)) / width**0.5, "b": rng.uniform(0.4, 1, 2)}

    def bounds(size):
        return np.where(rng.random(size) < 0.25, np.inf, rng.uniform(0.4, 1.5, size))

    def weight(size):
        root = rng.normal(size=(size, size))
        return root @ root.T / size + 0.2 * np.eye(size)

    return {
        "plant": {
            "A": 0.8 * rng.normal(size=(n, n)) / n**0.5,
            "B": rng.normal(size=(n, m)),
            "C": rng.normal(size=(2, n)) / n**0.5,
            "D": rng.normal(size=(2, m)) * [[0], [1]],
            "dt": 0.4,
            "discretize": [None, "zoh", "euler"][rng.integers(3)],
        },
        "cost": {
            "Q": weight(n),
            "R": weight(m),
            "terminal": ["auto", "lqr", "none", weight(n)][rng.integers(4)],
        },
        "constraints": {
            **{f"{v}_min": -bounds(size) for v, size in (("x", n), ("u", m), ("y", 2))},
            **{f"{v}_max": bounds(size) for v, size in (("x", n), ("u", m), ("y", 2))},
            "state": rows(n),
            "input": rows(m),
            "mixed": rows(n + m),
            "terminal": rows(n),
        },
        "horizon": {"prediction": steps, "control": int(rng.integers(1, steps + 1))},
    }


def uncondensed(tables):
    """The cvxpy problem, its initial state and its inputs. Shares no code with empc."""
    plant, cost, given, horizon = tables.values()
    A, B, C, D, Q, R = (*(plant[key] for key in "ABCD"), cost["Q"], cost["R"])
    if plant["discretize"]:
        A, B, *_ = cont2discrete((A, B, C, D), plant["dt"], plant["discretize"])
    P = cost["terminal"]
    if isinstance(P, str):
        P = 0 * Q
        for _ in range(0 if cost["terminal"] == "none" else 1500):
            P = Q + A.T @ P @ (A - B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))
            P = (P + P.T) / 2
    N = horizon["prediction"]
    x, u = cp.Variable((len(A), N + 1)), cp.Variable((len(R), N))
    start = cp.Parameter(len(A))
    rules = [x[:, 0] == start, x[:, 1:] == A @ x[:, :-1] + B @ u]
    rules += [u[:, k] == u[:, k - 1] for k in range(horizon["control"], N)]
    y = C @ x[:, :-1] + D @ u
    for name, v in (("x", x), ("u", u), ("y", y), ("y", C[:1] @ x[:, -1:])):
        for sign, bound in ((1, given[f"{name}_max"]), (-1, given[f"{name}_min"])):
            finite = np.flatnonzero(np.isfinite(bound[: v.shape[0]]))
            rules += [sign * v[finite] <= sign * bound[finite, None]] if finite.size else []
    sets = {"state": x, "input": u, "mixed": cp.vstack([x[:, :-1], u]), "terminal": x[:, -1:]}
    rules += [given[key]["A"] @ v <= given[key]["b"][:, None] for key, v in sets.items()]
    total = cp.sum_squares(np.linalg.cholesky(Q).T @ x[:, :-1])
    total += cp.sum_squares(np.linalg.cholesky(R).T @ u) + cp.quad_form(x[:, -1], P)
    return cp.Problem(cp.Minimize(total), rules), start, u


@pytest.mark.parametrize("seed", range(18))
def test_condensed_qp_equals_the_uncondensed_problem(seed):
    tables = rich_tables(seed)
    qp = formulate(Problem(**tables)).mpqp
    reference, start, u = uncondensed(tables)
    rng = np.random.default_rng(seed)
    solved, radius = 0, 0.2
    for _ in range(24):
        start.value = radius * rng.uniform(-1, 1, start.size)
        reference.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        z = condensed_moves(qp, start.value)
        assert (z is None) == reference.status.startswith("infeasible")
        # Stay near the edge of the feasible set, where constraints are active.
        radius *= 0.6 if z is None else 1.5
        if z is not None:
            solved += 1
            assert z == pytest.approx(u.value.T.ravel()[: len(z)], abs=2e-5)
    assert solved >= 5


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_change_the_optimum(seed):
    n, m = 1 + seed, 1 + seed % 3
    plain, scaled = (
        formulate(random_problem(seed, n, m, prediction=3, terminal="lqr", decades=decades))
        for decades in (0, 3)
    )
    x_unit, u_unit = random_units(seed, n, m)
    assert len(scaled.terminal_set) == len(plain.terminal_set)
    volume = plain.terminal_set.volume() * x_unit.prod()
    assert scaled.terminal_set.volume() == pytest.approx(volume, rel=1e-6, abs=0)
    solved = 0
    for x in np.random.default_rng(seed).normal(size=(100, n)) * np.linspace(0, 2, 100)[:, None]:
        expected, z = condensed_moves(plain.mpqp, x), condensed_moves(scaled.mpqp, x * x_unit)
        assert (z is None) == (expected is None)
        if z is not None:
            solved += 1
            assert z / np.tile(u_unit, 3) == pytest.approx(expected, abs=1e-7)
    assert solved >= 5


def test_ranges_names_and_rows_of_the_sample():
    qp = formulate(load_problem(CASES / "format_1.toml")).mpqp
    assert (qp.parameter_names, qp.output_names) == (("gap", "speed"), ("push", "brake"))
    assert (qp.theta_min.tolist(), qp.theta_max.tolist()) == ([-4, -3], [6, 2])
    assert (qp.output_min.tolist(), qp.output_max.tolist()) == ([-1, -0.5], [2, np.inf])
    # Rows times steps for u, x, y, state, input, mixed and terminal.
    assert qp.A.shape == (3 * 2 + 2 * 3 + 3 + 4 + 2 + 3 + 2, 4)


def test_raw_mpqp_passes_through():
    raw = {"H": [2, 3], "F": [1, 4], "A": [[2, 0], [-1, 0], [0, -4]], "b": [6, 1, 2]}
    qp = formulate(Problem(mpqp=raw | {"B": [0, 7, 0], "theta_max": 5})).mpqp
    assert (qp.H.tolist(), qp.f.tolist(), qp.F.tolist()) == ([[2, 0], [0, 3]], [0, 0], [[1], [4]])
    assert (qp.A.tolist(), qp.b.tolist(), qp.B.tolist()) == (raw["A"], raw["b"], [[0], [7], [0]])
    assert (qp.theta_min.tolist(), qp.theta_max.tolist()) == ([-np.inf], [5])
    assert (qp.output_min.tolist(), qp.output_max.tolist()) == ([-np.inf, -0.5], [3, np.inf])
