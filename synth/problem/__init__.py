"""The control problem as the user states it, and its reduction to an mpQP."""

from empc.synth.problem.files import load_problem
from empc.synth.problem.formulation.dynamics import DiscretePlant
from empc.synth.problem.formulation.formulate import Formulation, formulate
from empc.synth.problem.parameters import Layout, Memory, Parameter, Role
from empc.synth.problem.tables.constraints import Constraints, Inequalities
from empc.synth.problem.tables.cost import Cost
from empc.synth.problem.tables.disturbance import Disturbance
from empc.synth.problem.tables.family import Family
from empc.synth.problem.tables.horizon import Horizon
from empc.synth.problem.tables.plant import Plant
from empc.synth.problem.tables.preview import Preview
from empc.synth.problem.tables.problem import Problem
from empc.synth.problem.tables.raw import RawMpQP
from empc.synth.problem.tables.scenario import Scenario
from empc.synth.problem.tables.schedule import Schedule
from empc.synth.problem.tables.soft import Soft
from empc.synth.problem.tables.tracking import Tracking
from empc.synth.problem.tables.vehicle import Vehicle

__all__ = [
    "Constraints",
    "Cost",
    "DiscretePlant",
    "Disturbance",
    "Family",
    "Formulation",
    "Horizon",
    "Inequalities",
    "Layout",
    "Memory",
    "Parameter",
    "Plant",
    "Preview",
    "Problem",
    "RawMpQP",
    "Role",
    "Scenario",
    "Schedule",
    "Soft",
    "Tracking",
    "Vehicle",
    "formulate",
    "load_problem",
]
