"""Pre(Ω): the states from which an allowed input reaches Ω in one step, for every disturbance."""

import numpy as np
from numpy.typing import ArrayLike

from empc.synth.sets.geometry.elimination import all_pairs, eliminate_last
from empc.synth.sets.geometry.polytope import Polytope
from empc.synth.sets.geometry.zonotope import Zonotope
from empc.synth.sets.invariant.checks import facet_widths


def pre(
    target: Polytope,
    A: ArrayLike,
    B: ArrayLike,
    constraints: Polytope,
    disturbance: Zonotope | Polytope | None = None,
) -> Polytope:
    """The x for which some u, with (x, u) in `constraints`, keeps Ax + Bu + w in `target`."""
    return (constraints & _reaching(target, A, B, disturbance)).project(range(target.dimension))


def control_invariance_gap(
    region: Polytope,
    A: ArrayLike,
    B: ArrayLike,
    constraints: Polytope,
    disturbance: Zonotope | Polytope | None = None,
) -> float:
    """How far `region` reaches out of Pre(region), in shares of widths; at most 0 if invariant.

    It combines every pair of rows and bounds each result by an LP's dual, so it relies on no
    vertex or adjacency. The work grows with the cube of the number of facets.
    """
    lifted = constraints & _reaching(region, A, B, disturbance)
    widths = np.concatenate([facet_widths(constraints), facet_widths(region)])
    lifted = Polytope(lifted.A / widths[:, None], lifted.b / widths)
    while lifted.dimension > region.dimension:
        lifted = Polytope(*eliminate_last(lifted.A, lifted.b, all_pairs(np.arange(len(lifted)))))
        if lifted.dimension > region.dimension:
            lifted = lifted.minimal()
    return float((region.support(lifted.A) - lifted.b).max(initial=-np.inf))


def _reaching(
    target: Polytope, A: ArrayLike, B: ArrayLike, disturbance: Zonotope | Polytope | None
) -> Polytope:
    eroded = target if disturbance is None else target - disturbance
    return eroded.preimage(np.column_stack([np.atleast_2d(A), np.asarray(B)]))
