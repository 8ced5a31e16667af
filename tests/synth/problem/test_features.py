"""Tracking, preview, rates, delay, blocking and slacks against a step-by-step cvxpy problem."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

from empc.synth.mpqp.online import solve_online
from empc.synth.problem import Memory, Problem, Role, formulate

STEPS, DT = 5, 0.5
FEATURES = (
    *("rate_limit", "rate_weight", "substeps", "delay", "blocks", "lqr_tail"),
    *("tracking", "integral", "hold", "ramp", "steps", "soft_state", "soft_terminal", "linear"),
)
NEEDS = {"substeps": "rate_limit", "integral": "tracking", "linear": "soft_state"}
CASES = [
    *(feature for feature in FEATURES if feature not in NEEDS),
    *(f"{needed} {feature}" for feature, needed in NEEDS.items()),
    "rate_limit rate_weight delay tracking integral ramp blocks",
    "rate_limit rate_weight lqr_tail tracking steps soft_state soft_terminal linear",
    "rate_weight substeps blocks lqr_tail hold",
    "delay lqr_tail tracking integral soft_state",
]


def random_tables(features, rng):
    assert features <= set(FEATURES)
    n, m = int(rng.integers(2, 4)), int(rng.integers(1, 3))
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.6, 1.05) / abs(np.linalg.eigvals(A)).max()

    def weight(size):
        root = rng.normal(size=(size, size))
        return root @ root.T / size + 0.2 * np.eye(size)

    def bounds(stem, size, scale=1.0):
        low, high = scale * rng.uniform(0.6, 1.4, (2, size))
        return {f"{stem}_min": -low, f"{stem}_max": high}

    plant = {"A": A, "B": rng.normal(size=(n, m)), "dt": DT, "C": rng.normal(size=(1, n))}
    plant["D"] = 0.3 * rng.normal(size=(1, m))
    cost = {"Q": weight(n), "R": weight(m)}
    given = bounds("x", n) | bounds("u", m, 0.2) | bounds("y", 1)
    given["terminal"] = {"A": rng.normal(size=(3, n)), "b": rng.uniform(0.05, 0.2, 3)}
    horizon, soft = {"prediction": STEPS}, {}
    tables = {"plant": plant, "cost": cost, "constraints": given, "horizon": horizon}
    tables["limits"] = {"parameters": 20}
    for feature, table, keys in (
        ("rate_limit", given, bounds("du", m, 0.08)),
        ("rate_weight", cost, {"R_du": weight(m)}),
        ("substeps", horizon, {"substeps": 4}),
        ("delay", plant, {"delay": 2}),
        ("lqr_tail", horizon, {"tail": "lqr"} | ({} if "blocks" in features else {"control": 2})),
        ("blocks", horizon, {"blocks": [1, 2]}),
        ("tracking", tables, {"tracking": {"outputs": "y1", "weight": 3}}),
        ("soft_state", given, bounds("x", n, 0.08)),
        ("soft_state", soft, {"state": 20}),
        ("soft_state", given, {"theta_min": [-4] * n, "theta_max": [4] * n}),
        ("soft_terminal", given, {"terminal": {"A": np.eye(1, n), "b": [-0.05]}}),
        ("soft_terminal", soft, {"terminal": 5}),
        ("linear", soft, {"linear": 0.1}),
    ):
        table |= keys if feature in features else {}
    if "integral" in features:
        tables["tracking"] |= {"integral": 2, "integral_min": -5, "integral_max": 5}
    for mode in features & {"hold", "ramp", "steps"}:
        plant["F"] = 0.3 * rng.normal(size=(n, 2))
        tables["preview"] = {"mode": mode, "d_min": [-1, -1], "d_max": [1, 1]}
    return tables | ({"soft": soft} if soft else {})


class Reference:
    """The manual's problem, with every signal a variable of its own. Shares no code with empc."""

    def __init__(self, tables):
        plant, cost, given = tables["plant"], tables["cost"], tables["constraints"]
        self.tables, self.tracking = tables, tables.get("tracking", {})
        self.A, self.B, self.C, self.D = (plant[key] for key in "ABCD")
        self.n, self.m = n, m = self.B.shape
        self.F, self.delay = plant.get("F", np.zeros((n, 2))), plant.get("delay", 0)
        self.memory = max(self.delay, int("du_min" in given or "R_du" in cost))
        self.roots = [
            np.linalg.cholesky(W).T if np.any(W) else W
            for W in (cost["Q"], cost["R"], cost.get("R_du", np.zeros((m, m))))
        ]
        self.x0, self.past = cp.Parameter(n), cp.Parameter((2, m))
        self.s0, self.r, self.d = cp.Parameter(1), cp.Parameter(1), cp.Parameter((STEPS, 2))
        self.problem = self.write_out()

    def step(self, x, past, s, u, r, d):
        """The next x and integral, the output, and the residuals whose squares are the cost."""
        acting = past[self.delay - 1] if self.delay else u
        y = self.C @ x + self.D @ acting
        x_rest, u_rest = self.rest(r, d)
        signals = (x - x_rest, u - u_rest, u - past[0])
        residuals = [root @ v for root, v in zip(self.roots, signals, strict=True)]
        residuals.append(self.tracking.get("weight", 0) ** 0.5 * (y - r))
        residuals.append(self.tracking.get("integral", 0) ** 0.5 * s)
        return self.A @ x + self.B @ acting + self.F @ d, s + DT * (y - r), y, residuals

    def rest(self, r, d):
        """The cheapest steady state, from the Lagrange conditions."""
        n, m = self.n, self.m
        if not self.tracking:
            return np.zeros(n), np.zeros(m)
        rows = np.block([[self.A - np.eye(n), self.B], [self.C, self.D]])
        W = block_diag(self.tables["cost"]["Q"], self.tables["cost"]["R"])
        solution = np.linalg.inv(np.block([[W, rows.T], [rows, np.zeros((n + 1, n + 1))]]))
        pair = solution[: n + m, -1:] @ r - solution[: n + m, n + m : -1] @ self.F @ d
        return pair[:n], pair[n:]

    def remembered(self, x, past, s):
        return [x, *past[: self.memory], *([s] if "integral" in self.tracking else [])]

    def regulator(self):
        """SciPy's Riccati solution and gain, for the matrices that probing `step` gives."""
        n, m = self.n, self.m
        columns = []
        for probe in np.eye(n + 3 * m + 1):
            x, *past, s, u = np.split(probe, np.cumsum([n, m, m, 1]))
            x, s, _, residuals = self.step(x, past, s, u, np.zeros(1), np.zeros(2))
            columns.append(np.concatenate([*self.remembered(x, [u, *past], s), *residuals]))
        *kept, _ = np.split(np.arange(n + 3 * m + 1), np.cumsum([n, m, m, 1]))
        kept = np.concatenate(self.remembered(kept[0], kept[1:3], kept[3]))
        matrix, size = np.array(columns).T, len(kept)
        (A, C), (B, D) = np.vsplit(matrix[:, kept], [size]), np.vsplit(matrix[:, -m:], [size])
        P = solve_discrete_are(A, B, C.T @ C, D.T @ D, s=C.T @ D)
        return P, -np.linalg.solve(D.T @ D + B.T @ P @ B, B.T @ P @ A + D.T @ C)

    def write_out(self):
        given, horizon = self.tables["constraints"], self.tables["horizon"]
        soft, (P, K) = self.tables.get("soft", {}), self.regulator()
        x, u = cp.Variable((STEPS + 1, self.n)), cp.Variable((STEPS, self.m))
        s, slack = cp.Variable((STEPS + 1, 1)), cp.Variable(2, nonneg=True)
        give = [slack[i] if key in soft else 0 for i, key in enumerate(("state", "terminal"))]
        rules, total = [x[0] == self.x0, s[0] == self.s0], 0
        for key, give_way in zip(("state", "terminal"), slack, strict=True):
            total += soft.get(key, 1) * (give_way**2 + soft.get("linear", 0) * give_way)

        def bound(stem, v, give_way=0):
            if f"{stem}_min" in given:
                rules.extend(
                    [
                        v >= (1 + give_way) * given[f"{stem}_min"],
                        v <= (1 + give_way) * given[f"{stem}_max"],
                    ]
                )

        def error(k, past, d):
            x_rest, u_rest = self.rest(self.r, d)
            return cp.hstack(self.remembered(x[k] - x_rest, [v - u_rest for v in past], s[k]))

        free = [0, 1] if "blocks" in horizon else range(horizon.get("control", STEPS))
        tail = 3 if "blocks" in horizon else len(free)
        past, softened = [self.past[0], self.past[1]], "state" in soft
        for k, d in enumerate(self.d):
            if k >= tail and "tail" in horizon:
                rules.append(u[k] == self.rest(self.r, d)[1] + K @ error(k, past, d))
            elif k not in free:
                rules.append(u[k] == u[k - 1])
            x_next, s_next, y, residuals = self.step(x[k], past, s[k], u[k], self.r, d)
            rules += [x[k + 1] == x_next, s[k + 1] == s_next]
            total += sum(map(cp.sum_squares, residuals))
            bound("u", u[k])
            bound("du", u[k] - past[0])
            if not (softened and k < self.delay):
                bound("x", x[k + 1], give[0])
                bound("y", y, give[0])
            past = [u[k], past[0]]
        if self.delay:
            bound("y", self.C @ x[STEPS] + self.D @ past[1], give[0])
        if not softened:
            bound("x", x[0])
        if self.tracking:
            x_rest, u_rest = self.rest(self.r, d)
            for stem, v in (("x", x_rest), ("u", u_rest), ("y", self.r)):
                bound(stem, v)
        end = given["terminal"]
        rules.append(end["A"] @ x[STEPS] <= end["b"] + give[1] * np.abs(end["b"]))
        values, vectors = np.linalg.eigh(P)
        total += cp.sum_squares((vectors * abs(values) ** 0.5).T @ error(STEPS, past, d))
        self.slack = slack
        self.output = self.past[0] + (u[0] - self.past[0]) / horizon.get("substeps", 1)
        return cp.Problem(cp.Minimize(total), rules)


@pytest.mark.parametrize("case", CASES)
def test_the_output_equals_the_uncondensed_optimum(case):
    features, rng = set(case.split()), np.random.default_rng(CASES.index(case))
    tables = random_tables(features, rng)
    formulation, reference = formulate(Problem(**tables)), Reference(tables)
    qp, layout, (n, m) = formulation.mpqp, formulation.layout, reference.B.shape
    radius, outputs, constrained, slack = 0.2, [], 0, np.zeros(2)
    for _ in range(20):
        x, past = radius * rng.uniform(-1, 1, n), min(radius, 0.1) * rng.uniform(-1, 1, (2, m))
        r, ahead = (
            radius * rng.uniform(-0.5, 0.5, 1) ** 5,
            min(radius, 1) * rng.uniform(-1, 1, (STEPS, 2)),
        )
        references, preview = (
            r[: layout.count(Role.REFERENCE)],
            ahead if "preview" in tables else (),
        )
        # Two samples go by, so that the memory is filled through its own interface.
        memory, integral = Memory(layout), np.zeros(1)
        for u in past[::-1]:
            memory.theta(0.1 * x, references, preview)
            integral += DT * (0.1 * reference.C @ x + reference.D @ u * (not reference.delay) - r)
            memory.advance(u)
        output, feasible = solve_online(qp, memory.theta(x, references, preview)[None])

        if not features & {"ramp", "steps"}:
            ahead[:] = ahead[0]
        reference.d.value = np.linspace(*ahead[[0, -1]], STEPS) if "ramp" in features else ahead
        reference.x0.value, reference.past.value = x, past
        reference.s0.value, reference.r.value = integral, r
        reference.problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        assert feasible[0] != reference.problem.status.startswith("infeasible")
        # Stay near the edge of the feasible set, where constraints are active.
        radius = min(1.5 * radius, 3) if feasible[0] else 0.6 * radius
        if feasible[0]:
            assert output[0] == pytest.approx(reference.output.value, abs=2e-5)
            outputs.append(output[0])
            slack = np.maximum(slack, reference.slack.value)
            rules = (
                c for c in reference.problem.constraints if isinstance(c, cp.constraints.Inequality)
            )
            constrained += any(np.max(rule.dual_value) > 1e-4 for rule in rules)
    assert len(outputs) >= 5
    assert constrained >= 1
    assert (slack > 1e-3).tolist() == ["soft_state" in features, "soft_terminal" in features]
