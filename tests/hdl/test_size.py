import pytest

from empc.hdl.architecture import Architecture, core_timing
from empc.hdl.export import write_gateware
from tests.support.lint import check_lint_and_size
from tests.support.random_tables import paged_controller, random_controller

CONTROLLER = random_controller(0, depth=4, mirror_axis=1)
STAGED = random_controller(0, depth=1, mirror_axis=1, previous=1, fallbacks=1)


@pytest.mark.parametrize(
    ("controller", "architecture"),
    [
        (CONTROLLER, Architecture(passes=2, multiplier_bits=16, constant_latency=True)),
        (CONTROLLER, Architecture(levels=3, multiplier_bits=16)),
        (CONTROLLER, Architecture(kind="pipelined", multiplier_bits=18)),
        (CONTROLLER, Architecture(kind="pipelined", levels=2, passes=3)),
        (paged_controller(), Architecture(passes=2)),
        (STAGED, Architecture()),
        (STAGED, Architecture(kind="pipelined")),
    ],
)
def test_the_verilog_passes_lint_and_holds_what_the_cost_says(controller, architecture, tmp_path):
    write_gateware(controller, tmp_path, architecture)
    check_lint_and_size(controller, architecture, tmp_path)


@pytest.mark.parametrize("passes", [1, 2, 5])
def test_a_pipeline_has_room_to_run_at_its_full_rate(passes):
    """The bench holds a core to its capacity and its latency. With this, the rate follows."""
    timing = core_timing(CONTROLLER, Architecture(kind="pipelined", passes=passes))
    assert timing.interval == passes
    assert timing.capacity * timing.interval > timing.latency
