"""The invariant set for tracking (Limon, Alvarado, Alamo and Camacho 2008)."""

from typing import cast

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import block_diag
from empc.synth.description.describe import Description
from empc.synth.description.estimate_error import lasting_support
from empc.synth.description.mpc import Mpc
from empc.synth.description.stage_constraints import StageRows, all_rows, bound_arrays
from empc.synth.description.steady_state import SteadyState
from empc.synth.problem import Tracking
from empc.synth.sets import EmptySetError, Polytope, Zonotope, maximal_invariant_set

# A steady state on a constraint would make the iteration endless. Each keeps this share of the
# slack that the central one has.
_CLEARANCE = 0.01
_SAME = 1e-7  # of a reference's range


def tracking_set(
    described: Description,
    steady_state: SteadyState,
    gain: Floats,
    stage: list[StageRows],
    disturbance: Zonotope | None,
) -> Polytope:
    """The (ξ, s) from which u = uₛ + gain·(ξ − ξₛ) keeps `stage`, for a constant s.

    With a `disturbance` on ξ⁺, a steady state must leave room for all that it can ever add.
    """
    mpc, augmented = described.mpc, described.augmented
    n, width = len(augmented.plant.A), steady_state.gain.shape[1]
    loop = augmented.plant.A + augmented.plant.B @ gain
    # In these coordinates the state is ξ − ξₛ, and s stays constant.
    error, signals = np.split(np.eye(n + width), [n])
    pair = np.vstack([error, gain @ error]) + steady_state.gain @ signals
    rows = all_rows(stage)
    rows = Polytope(rows.A, rows.b - rows.A @ steady_state.offset)
    steady = steady_state.admissible
    if disturbance:
        room = lasting_support(loop, disturbance, rows.A @ np.vstack([np.eye(n), gain]))
        steady = Polytope(rows.A, rows.b - room).preimage(steady_state.gain)
        if (steady & steady_state.ranges).is_flat():
            raise EmptySetError("no steady state leaves room for the disturbances and errors")
    middle = (steady & steady_state.ranges).chebyshev_ball()[0]
    clear = Polytope(steady.A, steady.b - _CLEARANCE * (steady.b - steady.A @ middle))
    if disturbance:
        _check_references(mpc, clear & steady_state.ranges)
    allowed = rows.preimage(pair) & (clear & steady_state.ranges).preimage(signals)
    found = maximal_invariant_set(
        block_diag(loop, np.eye(width)),
        allowed,
        error.T @ disturbance if disturbance else None,
        iterations=mpc.constraints.terminal_iterations,
        max_rows=mpc.problem.limits.constraints,
    )
    found = Polytope(found.A, found.b + found.A[:, :n] @ steady_state.offset[:n])
    return found.preimage(np.vstack([error - steady_state.gain[:n] @ signals, signals]))


def _check_references(mpc: Mpc, held: Polytope) -> None:
    """A reference that was asked for must not be infeasible from every state."""
    tracking = cast(Tracking, mpc.problem.tracking)
    given = np.array(bound_arrays(tracking.r_min, tracking.r_max, len(mpc.tracked)))
    low, high = np.array(held.bounds())[:, : len(mpc.tracked)]
    beyond = np.isfinite(given) & ([low, -high] - given * [[1], [-1]] > _SAME * (high - low))
    for side, k in np.argwhere(beyond)[:1]:
        raise InputError(
            f"the reference {given[side, k]:g} leaves no room for the disturbances and errors: "
            f"{mpc.tracked[k]} can be held only between {low[k]:.4g} and {high[k]:.4g}",
            'Keep r_min and r_max between those; or make constraints.terminal "control-invariant".',
            key=f"tracking.{('r_min', 'r_max')[side]}",
        )
