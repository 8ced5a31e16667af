import json

from empc.cli.commands.export import command
from empc.hdl.bus.export import BUSES
from tests.support.commands import run
from tests.support.folders import contents


def test_exports_add_up_and_leave_the_verified_core_alone(copy):
    before = contents(copy)
    assert run("export", copy, "--bus", "wishbone").exit_code == 0
    assert run("export", copy).exit_code == 0
    assert run("export", copy, "--bus", "axi4-stream", "--architecture", "pipelined").exit_code == 0
    after = contents(copy)
    compact = ["core.core", "registers.h", "registers.md", "wishbone.core", "wishbone.v"]
    pipelined = ["axi4_stream.core", "axi4_stream.v", "core.core", "core.v"]
    exports = {
        "compact": [f"gateware/double_integrator_{name}" for name in compact],
        "pipelined": [f"gateware/pipelined/double_integrator_{name}" for name in pipelined],
    }
    assert json.loads(after["report.json"])["exports"] == exports
    changed = {name for name in after if after[name] != before.get(name)}
    assert changed == {"report.json", *exports["compact"], *exports["pipelined"]}
    assert after[exports["pipelined"][-1]] != before["gateware/double_integrator_core.v"]


def test_the_command_offers_every_bus():
    [option] = (parameter for parameter in command.params if parameter.name == "buses")
    assert list(option.type.choices) == list(BUSES)
