"""The invariant set for tracking (Limon, Alvarado, Alamo and Camacho 2008)."""

import numpy as np

from empc.base.arrays import Floats
from empc.base.numerics import block_diag
from empc.synth.description.describe import Description
from empc.synth.description.stage_constraints import all_rows
from empc.synth.description.steady_state import SteadyState
from empc.synth.sets import Polytope, maximal_invariant_set

# A steady state on a constraint would make the iteration endless. Each keeps this share of the
# slack that the central one has.
_CLEARANCE = 0.01


def tracking_set(described: Description, steady_state: SteadyState, gain: Floats) -> Polytope:
    """The (ξ, s) from which u = uₛ + gain·(ξ − ξₛ) keeps the constraints, for a constant s."""
    mpc, augmented = described.mpc, described.augmented
    n, width = len(augmented.plant.A), steady_state.gain.shape[1]
    loop = block_diag(augmented.plant.A + augmented.plant.B @ gain, np.eye(width))
    # In these coordinates the state is ξ − ξₛ, and s stays constant.
    error, signals = np.split(np.eye(n + width), [n])
    pair = np.vstack([error, gain @ error]) + steady_state.gain @ signals
    steady = steady_state.admissible
    middle = (steady & steady_state.ranges).chebyshev_ball()[0]
    clear = Polytope(steady.A, steady.b - _CLEARANCE * (steady.b - steady.A @ middle))
    rows = all_rows(described.stage)
    rows = Polytope(rows.A, rows.b - rows.A @ steady_state.offset)
    allowed = rows.preimage(pair) & (clear & steady_state.ranges).preimage(signals)
    found = maximal_invariant_set(
        loop,
        allowed,
        iterations=mpc.constraints.terminal_iterations,
        max_rows=mpc.problem.limits.constraints,
    )
    found = Polytope(found.A, found.b + found.A[:, :n] @ steady_state.offset[:n])
    return found.preimage(np.vstack([error - steady_state.gain[:n] @ signals, signals]))
