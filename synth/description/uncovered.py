"""The problems that the closed-loop proof does not cover: no `Deployment` describes their loop."""

import numpy as np

from empc.synth.description.describe import Description
from empc.synth.description.estimate_error import states_converge
from empc.synth.problem.problem import BankMember

_SAME = 1e-9  # of a count


def uncovered_feature(described: Description) -> str | None:
    """The first such feature, if there is one."""
    mpc, problem, stage = described.mpc, described.mpc.problem, described.input_stage
    added = problem.observer.disturbance if problem.observer else "none"
    counts = {word.name: abs(word.lsb) for word in stage.converters}
    steps = np.array([counts.get(name, 0) for name in mpc.plant.input_names])
    rates = np.zeros(len(steps)) if stage.rates is None else stage.rates
    features = {
        "a family of plants": problem.family,
        "substeps": mpc.horizon.substeps > 1,
        "measured or estimated disturbances of an uncertain plant": (
            problem.is_uncertain and mpc.plant.measured_names
        ),
        "an estimated output disturbance": added == "output",
        "an estimated input disturbance beside plant.D": (
            added == "input" and np.any(mpc.plant.D or 0)
        ),
        "an observer whose states converge only with its estimated disturbances": (
            stage.estimator and not states_converge(stage.estimator, len(mpc.plant.A))
        ),
        "a rate limit of less than one count a sample": (
            (rates > 0) & (rates < (1 - _SAME) * steps)
        ).any(),
    }
    return next((name for name, used in features.items() if used), None)


def uncovered(described: Description) -> str | None:
    """`uncovered_feature`, or what is left out of a bank's selector."""
    problem = described.mpc.problem
    of_bank = problem.uncovered if isinstance(problem, BankMember) else None
    return uncovered_feature(described) or of_bank
