"""Polytopes and invariant sets, in physical units of any size. See docs/sets.md."""

from typing import TYPE_CHECKING

from empc.base.lazy import loaded_on_use

__all__ = [
    "EmptySetError",
    "Family",
    "IterationLimitError",
    "LowComplexitySet",
    "Member",
    "PlantFamily",
    "Polytope",
    "PreIteration",
    "Zonotope",
    "control_invariance_gap",
    "control_invariant_set",
    "invariance_gap",
    "lmi_low_complexity_set",
    "low_complexity_set",
    "maximal_invariant_set",
    "pre",
    "pre_iteration",
]

if TYPE_CHECKING:
    from empc.synth.sets.control.inner import control_invariant_set
    from empc.synth.sets.control.predecessors import (
        PreIteration,
        control_invariance_gap,
        pre,
        pre_iteration,
    )
    from empc.synth.sets.family import Family, Member, PlantFamily
    from empc.synth.sets.geometry.polytope import Polytope
    from empc.synth.sets.geometry.zonotope import Zonotope
    from empc.synth.sets.invariant.checks import invariance_gap
    from empc.synth.sets.invariant.failures import EmptySetError, IterationLimitError
    from empc.synth.sets.invariant.maximal import maximal_invariant_set
    from empc.synth.sets.low_complexity.direct import low_complexity_set
    from empc.synth.sets.low_complexity.lmi import lmi_low_complexity_set
    from empc.synth.sets.low_complexity.shape import LowComplexitySet
else:
    __getattr__ = loaded_on_use(
        __name__,
        {
            "synth.sets.control.inner": "control_invariant_set",
            "synth.sets.control.predecessors": (
                "PreIteration control_invariance_gap pre pre_iteration"
            ),
            "synth.sets.family": "Family Member PlantFamily",
            "synth.sets.geometry.polytope": "Polytope",
            "synth.sets.geometry.zonotope": "Zonotope",
            "synth.sets.invariant.checks": "invariance_gap",
            "synth.sets.invariant.failures": "EmptySetError IterationLimitError",
            "synth.sets.invariant.maximal": "maximal_invariant_set",
            "synth.sets.low_complexity.direct": "low_complexity_set",
            "synth.sets.low_complexity.lmi": "lmi_low_complexity_set",
            "synth.sets.low_complexity.shape": "LowComplexitySet",
        },
    )
