"""The control problem as the user states it, and its reduction to an mpQP."""

from empc.synth.problem.files import load_problem
from empc.synth.problem.formulation.dynamics import DiscretePlant
from empc.synth.problem.formulation.formulate import Formulation, formulate
from empc.synth.problem.formulation.polyhedron import Polyhedron
from empc.synth.problem.tables.constraints import Constraints, Inequalities
from empc.synth.problem.tables.cost import Cost
from empc.synth.problem.tables.horizon import Horizon
from empc.synth.problem.tables.plant import Plant
from empc.synth.problem.tables.problem import Problem
from empc.synth.problem.tables.raw import RawMpQP

__all__ = [
    "Constraints",
    "Cost",
    "DiscretePlant",
    "Formulation",
    "Horizon",
    "Inequalities",
    "Plant",
    "Polyhedron",
    "Problem",
    "RawMpQP",
    "formulate",
    "load_problem",
]
