import pytest

from tests.support.browser import Visit, open_report
from tests.support.examples import NAMES, try_example

# `python -m benchmarks.awkward_problems examples` verifies these on both back ends.
SLOW = {
    "aircraft": [],
    "buck_regulator": [],
    "camera_lane_keeping": ["c"],
    "cruise_control": ["c"],
    "curve_following": [],
    "highway_steering": [],
    "lane_keeping_published": ["c"],
    "motor_current": [],
    "linear_stage": ["c"],
    "path_preview": ["c"],
    "rotary_servo": ["c"],
    "uncertain_lane_keeping": ["c"],
}
# Other tests build each of these, or a smaller form of it.
LONG = {
    "aircraft",
    "cruise_control",
    "curve_following",
    "dc_servo",
    "lane_keeping_published",
    "path_preview",
    "speed_bank",
    "truck_swerve",
    "uncertain_lane_keeping",
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in LONG)) for name in NAMES]
)
def test_example_builds_verifies_simulates_and_reports(name, tmp_path):
    folder = try_example(name, tmp_path, SLOW.get(name, ["c", "rtl"]))
    assert open_report(folder / "report.html") == Visit(errors=[], requests=[])
