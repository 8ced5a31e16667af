import tomllib

import pytest

from empc.synth.errors import InputError
from empc.synth.problem import Scenario

# Every key of format 1. This text must stay readable.
SAMPLE = """
steps = 50
runs = 2
seed = 3
x0 = [1, 0]
u0 = 0.1
reference = [1, 2]
measured = { time = [0, 1], value = [[0, 1], [2, 3]], between = "ramp" }
disturbance = "worst-case"
plant = "multi-body"
car = "bmw-320i"
speed = 22
steering_lag = 0.02
steering_rate = 0.4
road.segments = [{ length = 5 }, { length = 6, curvature = 1 }, { length = 7, curvature = [1, 0] }]
"""


def test_every_key_is_read_and_survives_storage():
    scenario = Scenario(**tomllib.loads(SAMPLE))
    assert (scenario.reference.time, scenario.reference.value) == ((0,), ((1, 2),))
    assert [segment.curvature for segment in scenario.road.segments] == [(0,), (1,), (1, 0)]
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario


def test_another_plant_drops_the_keys_that_it_has_no_use_for():
    scenario = Scenario(**tomllib.loads(SAMPLE))
    kinematic, linear = scenario.on("kinematic"), scenario.on("linear")
    assert (kinematic.car, kinematic.steering_lag) == (None, 0.02)
    assert (linear.steering_lag, linear.steering_rate, linear.speed) == (0, None, 22)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('x0 = "corner"', 'x0: cannot be .corner.. Write "edge"'),
        ("x0 = [nan]", "x0: holds NaN"),
        ("steps = 0", "steps: cannot be 0"),
        ("steering_lag = 1", 'steering_lag: has no effect with plant = "linear"'),
        ('disturbance = "gust"', "disturbance: cannot be 'gust'"),
        ("reference = { time = [1, 1], value = [0, 1] }", "reference.time: does not rise"),
        ("reference = { time = [0, 1], value = [0] }", "reference.value: has length 1, not 2"),
        ("measured = { times = [0], value = [0] }", "measured.times: .* Did you mean time"),
        ("road = {}", "road: needs segments or waypoints"),
        ("road.waypoints = [[0, 0, 0]]", "road.waypoints: is 1×3, not 1×2"),
        ("road.segments = [{ length = 0 }]", "road.segments.length: cannot be 0"),
        ("road.segments = [{ length = 1, curvature = [0, 1, 2] }]", "road.*has 3 values"),
    ],
)
def test_bad_keys_are_named(text, message):
    with pytest.raises(InputError, match=f"^scenario.{message}"):
        Scenario(**tomllib.loads(text))
