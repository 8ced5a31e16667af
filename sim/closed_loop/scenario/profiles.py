"""The values of a scenario's profile."""

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.problem.tables.scenario import Profile

# A sample's time is a rounded product, and must not just miss a step that is meant for it.
_ON_TIME = 1 + 1e-12


def sample(profile: Profile, times: Floats) -> Floats:
    """One row per time."""
    values = np.array(profile.value)
    if profile.between == "ramp":
        return np.column_stack([np.interp(times, profile.time, column) for column in values.T])
    passed = np.searchsorted(profile.time, times * _ON_TIME, "right")
    return values.take(np.maximum(passed - 1, 0), axis=0)
