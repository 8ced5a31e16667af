"""A controller as one self-contained Verilog file."""

from pathlib import Path

from amaranth import Elaboratable, Fragment, Signal, Value
from amaranth.back import verilog
from amaranth.lib import wiring
from jinja2 import Environment, PackageLoader, StrictUndefined

from empc.hdl.architecture import DEFAULT, Architecture, Core, core_timing, make_core
from empc.synth.errors import ToolError
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import LANE_BITS
from empc.synth.names import comment_text, identifier

__all__ = ["latency_cycles", "module_name", "verilog_path", "write_gateware"]


def latency_cycles(controller: FixedController) -> int:
    """The worst-case latency of the core that a build folder holds."""
    return core_timing(controller).latency


def module_name(controller: FixedController) -> str:
    """The suffix keeps the name clear of Verilog's keywords."""
    return f"{identifier(controller.name)}_core"


def verilog_path(controller: FixedController, folder: Path) -> Path:
    return folder / f"{module_name(controller)}.v"


def write_gateware(
    controller: FixedController, folder: Path, architecture: Architecture = DEFAULT
) -> None:
    """Write the core into `folder`, which is made if need be."""
    templates = Environment(
        loader=PackageLoader("empc.hdl", "."), undefined=StrictUndefined, trim_blocks=True
    )
    text = templates.get_template("core.v.j2").render(
        module=module_name(controller),
        controller=controller,
        timing=core_timing(controller, architecture),
        lane_bits=LANE_BITS,
        comment_text=comment_text,
        body=_convert(make_core(controller, architecture), module_name(controller)),
    )
    folder.mkdir(parents=True, exist_ok=True)
    verilog_path(controller, folder).write_text(text + "\n", encoding="utf-8", newline="\n")


def verilog_ports(core: wiring.Component) -> tuple[dict[str, Value], dict[str, Value]]:
    """The members of `core` that its Verilog's inputs and outputs stand for, clock aside."""
    inputs = {"in_valid": core.i.valid, "in_lanes": core.i.payload, "out_ready": core.o.ready}
    outputs = {
        "in_ready": core.i.ready,
        "out_valid": core.o.valid,
        "out_lanes": core.o.payload.lanes,
        "out_status": core.o.payload.status,
        "digest": core.digest,
    }
    return (
        {name: Value.cast(member) for name, member in inputs.items()},
        {name: Value.cast(member) for name, member in outputs.items()},
    )


class _FlatCore(Elaboratable):  # type: ignore[misc]
    """The core with plain ports. A submodule would put a second module into the user's design."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._inputs, self._outputs = (
            [(Signal(len(member), name=name), member) for name, member in members.items()]
            for members in verilog_ports(core)
        )
        self.ports = [port for port, _ in self._inputs + self._outputs]

    def elaborate(self, platform: object) -> Fragment:
        fragment = Fragment.get(self._core, platform)
        fragment.add_statements("comb", [member.eq(port) for port, member in self._inputs])
        fragment.add_statements("comb", [port.eq(member) for port, member in self._outputs])
        return fragment


def _convert(core: Core, name: str) -> str:
    flat = _FlatCore(core)
    try:
        text: str = verilog.convert(
            flat, name, ports=flat.ports, emit_src=False, strip_internal_attrs=True
        )
    except verilog.YosysError as error:
        remedy = "Reinstall it: pip install --force-reinstall 'amaranth[builtin-yosys]'"
        raise ToolError(f"Yosys could not write the Verilog: {error}", remedy) from error
    # Yosys's banner holds paths of the machine on which it was compiled.
    return text[text.index(f"module {name}") :]
