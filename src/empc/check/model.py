"""model.json: all that the checker needs besides the C, the Verilog and report.json."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from empc.build.result import Build
from empc.build.stages import formulation_of
from empc.check.checker import FORMAT
from empc.firmware.c import c_stem
from empc.firmware.c.tables import integer_tables
from empc.hdl.names import module_name
from empc.synth.certificate.closed_loop.feedback import feedback_error
from empc.synth.certificate.running import deployment_of
from empc.synth.description.describe import describe
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.description.mpc import Mpc
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.tree import TreeController
from empc.synth.mpqp.gauge import Gauge
from empc.synth.sets import Polytope


def model_of(build: Build) -> dict[str, Any]:
    """The problem is formulated again. Of the stored partition, only a point inside it is taken."""
    controller, stem = build.controller, f"firmware/c/{c_stem(build.controller)}"
    loop: dict[str, Any] = {
        "verdict": build.closed_loop and build.closed_loop.verdict,
        "plants": [],
        "periphery": bool(controller.periphery and build.certified),
    }
    model = {
        "format": FORMAT,
        "files": [f"{stem}.c", f"{stem}.h", f"gateware/{module_name(controller)}.v"],
        "closed_loop": loop,
        "centre": [],
    }
    if isinstance(controller, TreeController) and not build.bank:
        found = formulation_of(build.problem, build.allows_for_slack)
        model |= asdict(found.transcribe())
        model["centre"] = Gauge.of(build.designs[0].partition).centre.tolist()
        if region := build.certified:
            seen = deployment_of(describe(Mpc.of(build.problem)), controller).with_signals
            loop["point"] = Polytope(region.A, region.b).chebyshev_ball()[0].tolist()
            loop["plants"] = [_plant(plant, controller) for plant in seen.vertices or [seen]]
    tables = {name: table.values.tolist() for name, table in integer_tables(controller).items()}
    return model | {"defines": _defines(controller), "tables": tables}


def _plant(loop: DisturbedPlant, controller: FixedController) -> dict[str, Any]:
    # An output's range ends at the rounded quotient: 10·u ≤ 1 is kept as u ≤ 0.1, which is more.
    sizes = np.where(loop.limits_input, abs(loop.G).sum(axis=1), 1)
    loop = replace(loop, G=loop.G / sizes[:, None], g=loop.g / sizes)
    loop = replace(loop, noise=loop.noise + feedback_error(controller))
    keys = "A", "B", "E", "drift", "w_min", "w_max", "noise", "G", "g"
    signals = {"changing": loop.changing, "computed": loop.computed}
    states = {"states": len(loop.A) - len(loop.signals)}
    return {key: getattr(loop, key).tolist() for key in keys} | states | signals


def _defines(controller: FixedController) -> dict[str, int | None]:
    rates = controller.rate_limits
    defines = {"PREVIOUS_OUTPUT": rates.previous if rates else None}
    if isinstance(controller, TreeController):
        defines |= {"LAW_ROOT": controller.law_root, "STATUS_ROOT": controller.status_root}
        defines["MIRROR_AXIS"] = controller.mirror_axis
    return {name: value if value is None else int(value) for name, value in defines.items()}
