"""The maximal invariant set of a linear loop, by Gilbert and Tan's iteration."""

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.errors import InputError
from empc.synth.options import Limits
from empc.synth.problem.formulation.polyhedron import Polyhedron
from empc.synth.problem.formulation.sizes import check_size


def maximal_invariant_set(
    loop: Floats, allowed: Polyhedron, iterations: int, limits: Limits
) -> Polyhedron:
    """The states from which x⁺ = loop·x stays in `allowed`, which holds the origin, for ever."""
    # A state without a bound of its own gets its unit from the bounds that it soon affects.
    ahead = [allowed.A @ np.linalg.matrix_power(loop, k) for k in range(len(loop) + 1)]
    unit = Polyhedron(np.vstack(ahead), np.tile(allowed.b, len(ahead))).units()
    loop = loop * unit / unit[:, None]
    found = newest = allowed.in_units(unit)
    for _ in range(iterations):
        # Once a row is implied, so are all its successors; only the others are carried on.
        # They are not rescaled, so that rounding noise in a vanished row stays negligible.
        newest = Polyhedron(newest.A @ loop, newest.b)
        cuts = [not found.implies(row, b) for row, b in zip(newest.A, newest.b, strict=True)]
        if not any(cuts):
            found = found.minimal()
            return Polyhedron(found.A / unit, found.b)
        newest = newest.rows(cuts)
        found &= newest.in_units(1.0)
        check_size(limits, "constraints", len(found), "Choose another terminal set")
    raise InputError(
        f"the LQR terminal set still shrinks after {iterations} iterations",
        "Bound every state on both sides of zero, speed up the loop with a larger Q, "
        "or raise this limit.",
        key="constraints.terminal_iterations",
    )
