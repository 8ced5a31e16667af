"""Polytopes and invariant sets, in physical units of any size. See docs/sets.md."""

from empc.synth.sets.geometry.polytope import Polytope
from empc.synth.sets.geometry.zonotope import Zonotope
from empc.synth.sets.invariant.checks import invariance_gap
from empc.synth.sets.invariant.failures import EmptySetError, IterationLimitError
from empc.synth.sets.invariant.maximal import maximal_invariant_set

__all__ = [
    "EmptySetError",
    "IterationLimitError",
    "Polytope",
    "Zonotope",
    "invariance_gap",
    "maximal_invariant_set",
]
