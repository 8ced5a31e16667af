"""A robust control invariant set with few facets."""

from functools import reduce
from operator import and_

import numpy as np
from numpy.typing import ArrayLike

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import minimize
from empc.synth.sets.control.facets import FacetProblem
from empc.synth.sets.control.predecessors import (
    control_invariance_gap,
    no_control_invariant_set,
    reaching_from_all,
)
from empc.synth.sets.control.search import drop_row, grow, repair
from empc.synth.sets.geometry.polytope import Polytope
from empc.synth.sets.geometry.zonotope import Zonotope
from empc.synth.sets.invariant.checks import confirm
from empc.synth.sets.invariant.failures import EmptySetError, FacetLimitError, UnboundedSetError
from empc.synth.sets.invariant.maximal import maximal_invariant_set
from empc.synth.sets.invariant.plant import Modes, ScaledPlant, scale_plant
from empc.synth.sets.threads import one_thread

# A gain is good enough once the disturbance takes no more than this share of any bound.
_EASY = 0.5
# No seed is asked to bear more than this share; the facet search makes up for the rest.
_HARD = 0.98
_RESTARTS = 4
_DOUBLINGS = 10


def control_invariant_set(
    A: ArrayLike,
    B: ArrayLike,
    constraints: Polytope,
    disturbance: Zonotope | None = None,
    *,
    facets: int = 40,
    contraction: float = 0.9999,
    iterations: int = 100,
) -> Polytope:
    """A robust control invariant set C of x⁺ = Ax + Bu + w, with at most `facets` facets.

    A is (n, n), B is (n, m), and `constraints` is a set of (x, u) with zero inside. For each x in C
    some allowed u puts x⁺ in `contraction`·C for every w; a rate below 1 is a margin for rounding.

    If the Pre iteration converges within `facets` and `iterations`, C is about the maximal set.
    Otherwise a local search moves and removes the facets of a linear feedback's invariant set.
    Raises EmptySetError if that finds none; the message names the fewest facets that did suffice.
    """
    plant = scale_plant(A, B, constraints, disturbance)
    found = _search(plant, [[plant.dynamics]], facets, contraction, iterations)
    confirm(control_invariance_gap(found, A, B, constraints, disturbance), "the inner set")
    return found


def common_invariant_set(
    modes: Modes, constraints: Polytope, *, facets: int, contraction: float, iterations: int
) -> Polytope:
    """The same for a plant that changes at will: in each mode, one u serves all the vertices.

    The result is only a candidate, which the closed-loop certificate tests.
    """
    every = [vertex for mode in modes for vertex in mode]
    A, B = np.hsplit(np.mean([vertex.step for vertex in every], axis=0), [len(every[0].step)])
    plant = scale_plant(A, B, constraints, every[len(every) // 2].disturbance)
    scaled = [[plant.scaled(vertex) for vertex in mode] for mode in modes]
    return _search(plant, scaled, facets, contraction, iterations)


def _search(
    plant: ScaledPlant, modes: Modes, facets: int, contraction: float, iterations: int
) -> Polytope:
    """`plant` gives the units, the constraints and the start."""
    plant.bound_rows()
    if not 0 < contraction <= 1 or facets <= len(plant.A):
        raise InputError(
            f"no set has {facets} facets and a contraction rate of {contraction}",
            f"Give more than {len(plant.A)} facets and a rate above 0, at most 1.",
        )
    with one_thread():
        found = _by_pre_iteration(plant, modes, facets, contraction, iterations)
        if found is None:
            found = _by_facet_search(plant, modes, facets, contraction)
    return plant.unscaled(found)


def _by_pre_iteration(
    plant: ScaledPlant, modes: Modes, facets: int, contraction: float, iterations: int
) -> Polytope | None:
    """Aiming at a slightly faster rate makes the iteration end (Blanchini 1994)."""

    def before(region: Polytope, rate: float) -> Polytope:
        target = Polytope(region.A, rate * region.b)
        pairs = (plant.constraints & reaching_from_all(target, mode) for mode in modes)
        found = reduce(and_, (each.project(states) for each in pairs))
        return found.minimal() if len(modes) > 1 else found

    states = range(len(plant.A))
    region = plant.constraints.project(states)
    for step in range(1, iterations + 1):
        if len(region) > 2 * facets or (region.b <= 0).any():
            break
        widest = before(region, contraction)
        if widest.is_flat():
            raise no_control_invariant_set(step)
        if widest.contains(region):
            return region if len(region) <= facets else None
        region = before(region, contraction * (1 - 1e-5))
    return None


def _by_facet_search(plant: ScaledPlant, modes: Modes, facets: int, contraction: float) -> Polytope:
    seed = _seed_set(plant)
    problem = FacetProblem(plant, modes, seed, contraction)
    ample = max(facets, 10 * len(plant.A))
    free = repair(problem, problem.outline(ample))
    if free is None and len(seed) > ample:
        free = repair(problem, problem.outline(min(len(seed), 3 * ample)))
    if free is None:
        raise EmptySetError(
            "no control invariant set was found",
            "Reduce the disturbance, widen the constraints or choose a contraction nearer to 1.",
        )
    while (count := problem.evaluate(free, 1e-3).facets) > facets:
        fewer = drop_row(problem, free)
        if fewer is None:  # a larger set may have other facets to spare
            fewer = drop_row(problem, grow(problem, free, count))
        if fewer is None:
            failure = FacetLimitError(
                f"no control invariant set with {facets} facets was found, but one with {count}",
                f"Allow {count} facets, reduce the disturbance or widen the constraints.",
            )
            failure.facets = count
            raise failure
        free = fewer
    return problem.region(grow(problem, free, facets)).minimal()


def _seed_set(plant: ScaledPlant) -> Polytope:
    """The start of the facet search: the invariant set of a gain that rejects the disturbance."""
    n, bounds = len(plant.A), plant.bound_rows()

    def peak_share(gain: Floats) -> float:
        return max(_peak_share(plant, bounds, gain.reshape(-1, n)), _EASY)

    gain = plant.lqr_gain(np.ones(bounds.shape[1])).ravel()
    for _ in range(_RESTARTS):
        if peak_share(gain) > _EASY:
            gain = minimize(peak_share, gain, method="Nelder-Mead").x
    K = gain.reshape(-1, n)
    seed = maximal_invariant_set(
        plant.A + plant.B @ K,
        plant.constraints.preimage(np.vstack([np.eye(n), K])),
        min(1.0, _HARD / peak_share(gain)) * np.eye(n) @ plant.disturbance,
        iterations=2**_DOUBLINGS,
    )
    if not seed.is_bounded():
        raise UnboundedSetError(
            "the constraints do not limit the size of the set", "Bound every state."
        )
    return seed


def _peak_share(plant: ScaledPlant, bounds: Floats, K: Floats) -> float:
    """The largest share of a bound that the disturbance can reach from rest, under u = Kx."""
    loop, n = plant.A + plant.B @ K, len(plant.A)
    if np.abs(np.linalg.eigvals(loop)).max() >= 1:
        return 1e30
    rows = bounds @ np.vstack([np.eye(n), K])
    for _ in range(_DOUBLINGS):
        rows, loop = np.vstack([rows, rows @ loop]), loop @ loop
    # A mode that outlasts the sum would hide its share, so what is left of it counts against it.
    left = np.abs(loop).max()
    return float(plant.disturbance.support(rows).reshape(-1, len(bounds)).sum(axis=0).max() + left)
