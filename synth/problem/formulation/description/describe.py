"""The quick first steps of `formulate`, which a simulation needs too."""

from dataclasses import dataclass
from functools import cached_property

from empc.synth.problem.formulation.description.dynamics import DiscretePlant, discretise
from empc.synth.problem.formulation.description.layout import lay_out
from empc.synth.problem.formulation.description.model import Model, build_model
from empc.synth.problem.formulation.description.mpc import Mpc
from empc.synth.problem.formulation.description.stage import StageRows, stage_constraints
from empc.synth.problem.formulation.description.target import Target, steady_target
from empc.synth.problem.parameters import Layout


@dataclass(frozen=True, eq=False)
class Description:
    """The target takes LPs, so it waits until the number of constraints could be checked."""

    mpc: Mpc
    plant: DiscretePlant
    model: Model
    stage: list[StageRows]

    @cached_property
    def target(self) -> Target | None:
        return steady_target(self.mpc, self.model, self.stage)

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.mpc, self.model, self.target)


def describe(mpc: Mpc) -> Description:
    plant = discretise(mpc.plant)
    model = build_model(mpc, plant)
    return Description(mpc, plant, model, stage_constraints(model, mpc.constraints, mpc.horizon))
