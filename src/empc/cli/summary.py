"""The few lines that sum up a build's report."""

import textwrap

from empc.base.wording import rounded_up
from empc.build.statements import (
    RUNNING_BUDGET,
    claims,
    loss_sentence,
    settling_sentences,
    stage_sentence,
    switching_sentence,
    warnings_of,
)
from empc.cli.text import aligned, printable
from empc.store.report import Report

_WIDTH = 92


def summary(report: Report) -> list[str]:
    bits = report["word_bits"]
    sizes = [
        ("regions", f"{report['regions']:,}"),
        *_law(report),
        ("memory", f"{report['memory_bits']:,} bits"),
        ("word lengths", ", ".join(f"{kind} {length}" for kind, length in bits.items())),
        ("latency", f"at most {report['latency_cycles']:,} clock cycles"),
    ]
    keys = "error_bound", "tolerance", "measurement_effect"
    errors = [(word["name"], *(rounded_up(word[k]) for k in keys)) for word in report["outputs"]]
    return [
        *aligned(sizes),
        "",
        *aligned([("output", "proved bound", "tolerance", "measurement rounding"), *errors]),
        "",
        *_wrapped(
            *claims(report),
            "If a measurement and its word are both feasible, rounding the one to the other can "
            "add the last figure.",
        ),
        stage_sentence(report),
        *_running(report),
        *_wrapped(loss_sentence(report) or ""),
        *_closed_loop(report),
        *_settling(report),
        *_schedule(report),
    ]


def _running(report: Report) -> list[str]:
    if not (running := report.get("running")):
        return []
    keys = "rounding", "resolution", "count", "total"
    rows = [(word["name"], *(rounded_up(word[key]) for key in keys)) for word in running["outputs"]]
    head = "output", "stage's rounding", "sensors' steps", "output's count", "with the bound"
    return ["", *aligned([head, *rows]), "", *_wrapped(RUNNING_BUDGET)]


def _law(report: Report) -> list[tuple[str, str]]:
    nodes = f"{report['tree']['nodes']:,} nodes, depth {report['tree']['depth']}"
    if not (form := report.get("max_min")):
        return [("tree", f"{nodes}, {report['laws']:,} laws")]
    rows = f"{report['laws']:,} over {form['coordinates']} coordinates"
    return [
        ("trees", f"{nodes}, {form['leaves']:,} leaves"),
        ("max-min", f"{form['terms']:,} terms, {form['entries']:,} entries"),
        ("rows", f"{rows}, at most {form['worst_rows']:,} evaluated in a call"),
    ]


def _wrapped(*sentences: str) -> list[str]:
    return textwrap.wrap(printable(" ".join(sentences)), _WIDTH)


def _schedule(report: Report) -> list[str]:
    if not (schedule := report.get("schedule")):
        return []
    name, members = schedule["parameter"], schedule["members"]
    rows = [
        (
            f"{member['point']:g}",
            " to ".join(f"{member[end]:.5g}" for end in ("min", "max")),
            f"{member['regions']:,}",
            ", ".join(rounded_up(output["error_bound"]) for output in member["outputs"]),
            member["closed_loop"]["verdict"] if member["closed_loop"] else "not checked",
        )
        for member in members
    ]
    return [
        "",
        *aligned([(name, "chosen from", "regions", "proved bound", "closed loop"), *rows]),
        "",
        f"The last parameter, {name}, chooses a member; beyond these spans it is out_of_range.",
        *_wrapped("The optimum meant is the chosen member's.", switching_sentence(schedule)),
        *["report.json has each verdict's assumptions."] * bool(members[0]["closed_loop"]),
    ]


def _closed_loop(report: Report) -> list[str]:
    loop = report["closed_loop"]
    if loop is None:
        return []
    falls = "falls" if report["terminal_cost_decreases"] else "does not fall"
    stability = f"The terminal cost {falls} by the stage cost, a condition for nominal stability."
    if loop["holds"]:
        region = loop["set"]
        volume = "" if region["volume"] is None else f", volume {region['volume']:.3g}"
        return [
            "",
            "Closed loop: proved. The integer controller keeps each hard constraint and the status",
            f"ok for ever, from a set of {region['facets']:,} facets{volume}. This assumes that",
            *(f"  - {condition}" for condition in loop["assumptions"]["conditions"]),
            stability,
        ]
    example = loop["counter_example"]
    if example is None:
        return ["", f"Closed loop: neither proved nor refuted; {loop['reason']}.", stability]
    outcome = f"to the status {example['next_status']}"
    if example["breaks"] != "status":
        outcome = f"to a breach of constraints.{example['breaks']}"
    keys = ("state", "noise", "input", "disturbance", "next_state", "next_noise")
    shown = [key for key in keys if example[key] and ("noise" not in key or any(example[key]))]
    rows = [(key.replace("_", " "), ", ".join(f"{v:.8g}" for v in example[key])) for key in shown]
    rows += [("true plant", example["plant"])] if example.get("plant") else []
    verdict = f"Closed loop: refuted. This simulated step leads from the status ok {outcome}:"
    return ["", verdict, *aligned(rows), stability]


def _settling(report: Report) -> list[str]:
    lines = [line for sentence in settling_sentences(report) for line in _wrapped(sentence)]
    return ["", *lines] if lines else []


def warnings(report: Report) -> list[str]:
    return [printable(f"Warning: {warning}") for warning in warnings_of(report)]
