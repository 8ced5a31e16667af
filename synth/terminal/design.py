"""The terminal cost and the terminal set, designed on a plain regulator problem.

A weight on the input's change couples state and input in the cost. Writing u = Lξ + v with the
right L removes that term and leaves ξ'Qξ + v'Rv. Without such a weight, L is zero. Both ξ and u
are deviations from the operating point.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.wording import either
from empc.synth.description.augmented import AugmentedPlant
from empc.synth.description.dynamics import DiscretePlant, unstabilisable_modes
from empc.synth.description.mpc import Mpc
from empc.synth.description.remedies import without_feedback
from empc.synth.description.sizes import SIMPLER_SET, check_size
from empc.synth.description.stage_constraints import StageRows, all_rows
from empc.synth.problem import Constraints, Cost, Inequalities
from empc.synth.problem.options import Limits
from empc.synth.problem.values import as_weight
from empc.synth.sets import (
    Polytope,
    Zonotope,
    control_invariant_set,
    lmi_low_complexity_set,
    low_complexity_set,
    maximal_invariant_set,
)
from empc.synth.sets.control.inner import common_invariant_set
from empc.synth.sets.invariant.plant import Dynamics, Modes
from empc.synth.terminal.lqr import lqr, minimising_gain, without_cross_term

_BOX_CONTRACTION, _INNER_CONTRACTION, _INNER_FACETS = 0.999, 0.9999, 40
# The terminal cost may miss its condition by this share, which covers a P printed to 7 digits.
_COST_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Terminal:
    """The terminal cost x'Px, the terminal set, and the gain K in u = Kx that either is based on.

    `cost_decreases` is the condition for nominal stability: (A + BK)'P(A + BK) + Q + K'RK ⪯ P.
    """

    cost: Floats
    set: Polytope | None
    gain: Floats | None
    cost_decreases: bool


@dataclass(frozen=True, eq=False)
class Regulator:
    """The problem in ξ and v. Terminal matrices that the user gave for x are padded to ξ."""

    plant: DiscretePlant
    cost: Cost
    constraints: Constraints
    stage: list[StageRows]
    L: Floats
    origin: Floats  # ξ at the operating point

    def in_v(self, dynamics: Dynamics) -> Dynamics:
        """The same plant, driven by v instead of u."""
        A, B = np.hsplit(dynamics.step, [len(dynamics.step)])
        return replace(dynamics, step=np.hstack([A + B @ self.L[:, : len(A)], B]))

    def restore(self, terminal: Terminal, *, needs_gain: bool) -> Terminal:
        """The same design, with its gain for u instead of v, and its set in absolute units."""
        gain = terminal.gain
        if gain is None and needs_gain:
            gain = lqr(self.plant, np.array(self.cost.Q), np.array(self.cost.R))[1]
        region = None if terminal.set is None else _shifted(terminal.set, -self.origin)
        return replace(terminal, set=region, gain=None if gain is None else gain + self.L)


def regulator_of(mpc: Mpc, augmented: AugmentedPlant, stage: list[StageRows]) -> Regulator:
    """Remove the cross term and the offset. Raises InputError if a needed LQR cannot exist."""
    n, m = augmented.plant.B.shape
    weight = augmented.weight if mpc.has_steady_target else augmented.regulating_weight
    plant, Q, R, L = without_cross_term(augmented.plant, weight)
    from_v = np.block([[np.eye(n), np.zeros((n, m))], [L, np.eye(m)]])
    if mpc.feedback_keys:
        _check_stabilisable(mpc, plant, R, augmented.names)

    x, P, end = augmented.x[:, :n], mpc.cost.terminal, mpc.constraints.terminal
    if not isinstance(P, str):
        P = as_weight(x.T @ np.array(P) @ x)
    if isinstance(end, Inequalities):
        A = np.array(end.A) @ x
        end = Inequalities.model_validate({"A": A, "b": end.b - A @ augmented.origin[:n]})
    cost = {"Q": as_weight(Q), "R": as_weight(R), "R_du": None, "terminal": P}
    if mpc.tracked and end == "lqr":
        end = "none"  # That set moves with the references, which a regulator does not have.
    return Regulator(
        plant,
        mpc.cost.model_copy(update=cost),
        mpc.constraints.model_copy(update={"terminal": end}),
        [
            replace(group, rows=_shifted(group.rows, augmented.origin).preimage(from_v))
            for group in stage
        ],
        L,
        augmented.origin[:n],
    )


def _shifted(region: Polytope, origin: Floats) -> Polytope:
    """The same set, in coordinates relative to `origin`."""
    return Polytope(region.A, region.b - region.A @ origin)


def _check_stabilisable(mpc: Mpc, plant: DiscretePlant, R: Floats, names: tuple[str, ...]) -> None:
    poles, _, states = unstabilisable_modes(plant, R)
    if len(poles):
        raise InputError(
            f"is not stabilisable: no input acts on a mode of {names[states[0]]} that does not "
            f"decay (its pole has magnitude {abs(poles[0]):.6g}), so there is no LQR",
            either(
                f"if that is intended, {without_feedback(mpc)}",
                "set plant.discretize if A and B are in continuous time"
                * (not mpc.plant.discretize),
                "correct A and B",
            ),
            key="plant",
        )


def design_terminal(
    regulator: Regulator, limits: Limits, disturbance: Zonotope | None, modes: Modes = ()
) -> Terminal:
    """The chosen terminal cost and set. A computed set is invariant for any `disturbance` on ξ⁺.

    With `modes`, a control invariant set serves those plants instead. They may lack the last
    entries of ξ, of which the set is then independent.
    """
    plant, cost, given = regulator.plant, regulator.cost, regulator.constraints
    Q, R = np.array(cost.Q), np.array(cost.R)
    P, K, region = np.zeros_like(plant.A), None, None
    A, B, rows = plant.A, plant.B, all_rows(regulator.stage)
    own_gain = given.terminal == "low-complexity"
    riccati_cost = cost.terminal == "lqr" or (cost.terminal == "auto" and not own_gain)
    if riccati_cost or given.terminal == "lqr":
        riccati, K = lqr(plant, Q, R)
        P = riccati if riccati_cost else P

    if isinstance(given.terminal, Inequalities):
        region = _given_set(given.terminal, limits)
    elif given.terminal == "lqr" and K is not None:
        allowed, steps = rows.preimage(np.vstack([np.eye(len(A)), K])), given.terminal_iterations
        region = maximal_invariant_set(
            A + B @ K, allowed, disturbance, iterations=steps, max_rows=limits.constraints
        )
    elif own_gain:
        find = lmi_low_complexity_set if given.terminal_method == "lmi" else low_complexity_set
        rate = given.terminal_contraction or _BOX_CONTRACTION
        found = find(A, B, rows, disturbance, contraction=rate)
        region, K = found.set, found.gain
        P = found.terminal_cost(Q, R) if cost.terminal == "auto" else P
    elif given.terminal == "control-invariant":
        facets, steps = given.terminal_facets or _INNER_FACETS, given.terminal_iterations
        rate = given.terminal_contraction or _INNER_CONTRACTION
        find_inner = (
            partial(_common_set, regulator, modes, rows)
            if modes
            else partial(control_invariant_set, A, B, rows, disturbance)
        )
        region = find_inner(facets=facets, contraction=rate, iterations=steps)

    if not isinstance(cost.terminal, str):
        P = np.array(cost.terminal)
    return Terminal(P, region, K, _cost_decreases(plant, Q, R, P, K))


def _common_set(regulator: Regulator, modes: Modes, rows: Polytope, **options: Any) -> Polytope:
    n, kept = len(regulator.origin), len(modes[0][0].step)
    in_v = [[regulator.in_v(vertex) for vertex in mode] for mode in modes]
    rows = Polytope(np.delete(rows.A, range(kept, n), axis=1), rows.b)
    return common_invariant_set(in_v, rows, **options).preimage(np.eye(kept, n))


def _cost_decreases(
    plant: DiscretePlant, Q: Floats, R: Floats, P: Floats, K: Floats | None
) -> bool:
    """Whether x'Px decreases by the stage cost or more under u = Kx, or else the best gain."""
    A, B = plant.A, plant.B
    gain = minimising_gain(R + B.T @ P @ B, B.T @ P @ A) if K is None else K
    loop = A + B @ gain
    to_go = loop.T @ P @ loop + Q + gain.T @ R @ gain
    size = np.sqrt(abs(np.diag(P)) + abs(np.diag(to_go)))
    size[size == 0] = 1.0
    rise = (to_go - P) / size / size[:, None]
    return bool(np.isfinite(rise).all() and np.linalg.eigvalsh(rise)[-1] <= _COST_ROUNDING)


def _given_set(table: Inequalities, limits: Limits) -> Polytope:
    check_size(limits, "constraints", len(table.b), SIMPLER_SET)
    region = Polytope(table.A, table.b)
    if region.is_empty():
        raise InputError(
            "is empty: no state meets Ax ≤ b",
            "Correct A or b. A lower bound x ≥ c is the row −x ≤ −c.",
            key="constraints.terminal",
        )
    return region
