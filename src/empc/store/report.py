"""report.json: the figures of a build, for people and scripts. docs/build-folder.md lists them."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from empc.base.errors import InputError
from empc.build import Build
from empc.store.archive import encode
from empc.store.schema import (
    CERTIFIED_SET,
    CONTROLLER,
    COUNTER_EXAMPLE,
    LOOP_LOSS,
    SET_SIZE,
    SETTLING,
    WORD,
)
from empc.synth.bank import Bank
from empc.synth.certificate.closed_loop.assumptions import assumptions_of
from empc.synth.certificate.design import Design
from empc.synth.certificate.running import error_budget
from empc.synth.certificate.settling.result import SETTLING_ASSUMPTIONS
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import Ending, MaxMinController
from empc.synth.fixed.words import to_values
from empc.synth.rounding.output_stage import rates_can_be_exact

FORMAT = 1
Report = dict[str, Any]

_MEMBER_KEYS = (
    *("regions", "tree", "laws", "max_min", "status_band", "outputs"),
    *("input_slack", "bound_at_word", "shared_witness", "loop_loss"),
    *("terminal_set", "terminal_cost_decreases", "closed_loop"),
)


def make_report(build: Build) -> Report:
    from empc.hdl.export import latency_cycles

    design = build.design
    controller, certificate, size = design.controller, design.certificate, design.controller.size
    kept = controller.kept
    return {
        "format": FORMAT,
        "name": build.problem.name,
        "digest": f"{controller.digest:08x}",
        "regions": sum(len(member.partition) for member in build.designs),
        "tree": {"nodes": size.nodes, "depth": size.depth},
        "laws": size.laws,
        "form": CONTROLLER.name_of(controller),
        "max_min": _max_min(controller),
        "memory_bits": int(controller.memory_bits),
        "word_bits": {
            "input": int(controller.input_bits),
            "output": int(controller.output_bits),
            "plane": size.plane_bits,
            "law": size.law_bits,
            "accumulator": controller.accumulator_bits,
        },
        "latency_cycles": int(latency_cycles(controller)),
        "period": build.period,
        "status_band": float(certificate.status_band),
        "input_slack": float(certificate.input_slack),
        "bound_at_word": bool(certificate.bound_at_word),
        "shared_witness": bool(certificate.shared_witness),
        "loop_loss": _loop_loss(build),
        "seconds": design.seconds,
        "parameters": encode([WORD], controller.parameters),
        "outputs": [
            {
                **encode(WORD, word),
                "tolerance": float(certificate.tolerance[j]),
                "error_bound": float(certificate.error_bound[j]),
                "measurement_effect": float(certificate.measurement_effect[j]),
            }
            for j, word in enumerate(controller.outputs)
        ],
        "terminal_set": encode(SET_SIZE, build.terminal_set),
        "terminal_cost_decreases": build.terminal_cost_decreases,
        "closed_loop": _closed_loop(build),
        "settling": _settling(build),
        "kept": [controller.parameters[k].name for k in kept.positions] if kept else [],
        "measurements": [word.name for word in controller.measurements],
        "running": _running(build),
        "fallback": build.problem.fallback_mode,
        "rate_limits": _rate_limits(build.designs[0]),
        "schedule": _schedule(build, design) if isinstance(design, Bank) else None,
    }


def _running(build: Build) -> Report | None:
    controller = build.controller
    if not (periphery := controller.periphery):
        return None
    budgets = [vars(error_budget(design, periphery)) for design in build.designs]
    budget = {key: np.max([own[key] for own in budgets], axis=0) for key in budgets[0]}
    each = zip(budgets, build.designs, strict=True)
    totals = np.max([sum(own.values(), d.certificate.error_bound) for own, d in each], axis=0)
    errors = zip(controller.parameters, periphery.errors.T.tolist(), strict=True)
    return {
        "measurements": encode([WORD], controller.measurements),
        "parameters": [
            {"name": word.name, "rounding": rounding, "resolution": resolution}
            for word, (rounding, resolution) in errors
        ],
        "outputs": [
            encode(WORD, word)
            | {key: float(part[j]) for key, part in (budget | {"total": totals}).items()}
            for j, word in enumerate(controller.actuators)
        ],
    }


def _max_min(controller: FixedController) -> Report | None:
    if not isinstance(controller, MaxMinController):
        return None
    endings = controller.entries[:, 1]
    return {
        "coordinates": controller.coordinate_count,
        "leaves": int((endings == Ending.LEAF).sum()),
        "terms": int((endings != Ending.NOTHING).sum()),
        "entries": len(endings),
        "worst_rows": int(controller.worst_rows),
    }


def _schedule(build: Build, bank: Bank) -> Report:
    members = []
    for point, words, member in zip(bank.points, bank.word_spans, build.members(), strict=True):
        low, high = to_values((bank.selector,), words).tolist()
        report = make_report(member)
        place = {"point": float(point), "min": low, "max": high, "words": words.tolist()}
        members.append(place | {key: report[key] for key in _MEMBER_KEYS})
    return {"parameter": bank.selector.name, "members": members, "switching": _switching(build)}


def _switching(build: Build) -> Report | None:
    """The members' proofs are then all of one set, so together they cover any order of members."""
    problem, schedule = build.problem, build.problem.schedule
    if not (schedule and problem.covers_switching):
        return None
    low, high = problem.vehicle_ranges[schedule.variable]
    holds = build.shared_set is not None
    return {"holds": holds, "min": low, "max": high, "error": schedule.error}


def _rate_limits(design: Design) -> str | None:
    if design.controller.rate_limits is None:
        return None
    is_exact = rates_can_be_exact(design.controller, design.precision.tolerance)
    return "exact" if is_exact else "from the word"


def _loop_loss(build: Build) -> Any:
    losses = [analysis.loop_loss for analysis in build.analyses if analysis.loop_loss]
    return encode(LOOP_LOSS, max(losses, key=lambda loss: loss.worst, default=None))


def _closed_loop(build: Build) -> Report | None:
    result, table = build.closed_loop, build.problem.disturbance
    if result is None or table is None:
        return None
    region, example = result.set, result.counter_example
    return {
        "holds": result.holds,
        "verdict": result.verdict,
        "robust": table.robust,
        "reason": result.reason or None,
        "assumptions": {
            "w_min": list(table.w_min or ()),
            "w_max": list(table.w_max or ()),
            "noise": list(table.noise or ()),
            "sensor_error": dict(table.sensor_error or {}),
            "plants": table.model_dump(mode="json")["plants"],
            "vehicle": {key: list(ends) for key, ends in build.problem.vehicle_ranges.items()},
            "conditions": assumptions_of(build.problem, build.controller),
        },
        "counter_example": encode(COUNTER_EXAMPLE, example),
        "set": region and {"facets": len(region.b), **encode(CERTIFIED_SET, region)},
    }


def _settling(build: Build) -> Report | None:
    proof: Report | None = encode(SETTLING, build.analysis.settling)
    return proof and proof | {"conditions": list(SETTLING_ASSUMPTIONS)}


def write_report(report: Report, path: Path) -> None:
    path.write_bytes(f"{json.dumps(report, indent=2, allow_nan=False)}\n".encode())


def read_report(path: Path) -> Report:
    remedy = "Run `empc build` again."
    try:
        report: Report = json.loads(path.read_bytes())
        newer = report["format"] > FORMAT
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError("the report is damaged", remedy, file=str(path)) from error
    if newer:
        raise InputError("the report comes from a newer empc", remedy, file=str(path))
    return report
