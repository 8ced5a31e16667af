"""Robust MPC by a constraint on the first step alone.

A tube around one nominal plan would have to hold a model's error at every state at once, and any
change of a reference or a measured disturbance. Instead, a set C is control invariant for all of a
plant's vertices together, and the first move must lead into C under each of them, for every lumped
and measured disturbance. The later steps follow the nominal plant, and only shape the move. The
state must lie in C too, so C is the feasible set and has few facets. It depends on no reference,
measured disturbance or integral, so these may change at will.

The members of a bank have one C, for which each needs to serve only the vertices of its own speeds.
So any member may follow any other.
"""

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Self, cast

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.synth.description.describe import Description
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.description.sizes import check_rows
from empc.synth.description.stage_constraints import ON_INPUTS, StageRows, hard
from empc.synth.description.uncertain import narrowing, plant_of, required_ranges
from empc.synth.formulation.tightening import Tightening, lumped_disturbance, without_tube
from empc.synth.problem.problem import BankMember
from empc.synth.sets import Polytope, Zonotope
from empc.synth.sets.control.predecessors import reaching_from_all
from empc.synth.sets.invariant.plant import Dynamics, Modes


@dataclass(frozen=True, eq=False)
class FirstStep:
    """The `vertices` move the deviation from the operating point, without the integrals.

    `stage` has the other rows. `disturbance` is all that acts on the nominal plant.
    """

    described: Description
    stage: list[StageRows]
    vertices: list[Dynamics]
    modes: Modes
    disturbance: Zonotope
    shrink_remedy: str

    @classmethod
    def of(cls, tightening: Tightening) -> Self | None:
        """None unless the design is of this kind."""
        deployment, errors = tightening.deployment, tightening.errors
        lumped = tightening.disturbance
        if not (deployment and deployment.described.mpc.guards_first_step):
            return None
        assert errors is not None and lumped is not None
        described, plants, own = deployment.described, [deployment.plant], 0
        mpc, measured = described.mpc, deployment.measured_effect
        if isinstance(problem := mpc.problem, BankMember):
            required_ranges(described)  # or else the errors, and so C, would differ between members
            numbers, own = range(len(problem.bank.points)), problem.number
            members = [problem.model_copy(update={"number": number}) for number in numbers]
            physical = (cast(DisturbedPlant, plant_of(described, member)) for member in members)
            plants = [replace(deployment, physical=plant).plant for plant in physical]
        kept, pair = _without_integrals(described)
        modes = [
            [
                Dynamics(
                    kept @ np.hstack([v.A, v.B]) @ pair.T,
                    kept @ (lumped_disturbance(v, errors) + measured),
                )
                for v in plant.vertices or [plant]
            ]
            for plant in plants
        ]
        stage = without_tube(described.augmented.plant, tightening, lumped, mpc.horizon.prediction)
        if mpc.horizon.moves < mpc.horizon.prediction:
            # Fewer moves may not keep the later constraints from all of C. The loop does anyway.
            *starts, _ = accumulate(mpc.horizon.move_lengths, initial=0)
            stage = [
                g
                for g in stage
                if g.soft_weights is not None
                or g.steps[0] in (starts if g.key in ON_INPUTS else [0])
            ]
        remedy = tightening.shrink_remedy
        if mpc.problem.is_uncertain:
            remedy = f"{narrowing(mpc.problem)}; {remedy}"
        return cls(described, stage, modes[own], modes, lumped + measured, remedy)

    def rows(self, region: Polytope) -> list[StageRows]:
        """All that the plan obeys, where `region` is C."""
        origin, n = self.described.augmented.origin, region.dimension
        kept, pair = _without_integrals(self.described)
        centred = Polytope(region.A, region.b - region.A @ origin[:n]).preimage(kept.T)
        ahead = reaching_from_all(centred, self.vertices).preimage(pair)
        inside = region.preimage(np.eye(n, len(origin)))
        both = first = Polytope(ahead.A, ahead.b + ahead.A @ origin) & inside
        for group in hard(self.stage):
            if 0 in group.steps:
                both &= group.rows
        both = both.preimage(pair.T)
        if both.is_flat():
            raise InputError(
                "no input leads every plant into this set",
                'Set it to "control-invariant".',
                key="constraints.terminal",
            )
        needed = both.facet_rows()
        first = first.rows(needed[needed < len(first)])
        check_rows(self.described, len(first))
        return [*self.stage, StageRows(first, [0], "terminal")]


def _without_integrals(described: Description) -> tuple[Floats, Floats]:
    """The matrices that pick the other entries out of ξ, and out of (ξ, u)."""
    n, size = len(described.augmented.names), len(described.augmented.origin)
    kept = n - len(described.mpc.integrated)
    return np.eye(kept, n), np.eye(size)[np.r_[:kept, n:size]]
