"""The few lines that sum up a build's report."""

from decimal import ROUND_CEILING, Context

from empc.cli.text import aligned, printable
from empc.store.report import Report


def summary(report: Report) -> list[str]:
    tree, bits = report["tree"], report["word_bits"]
    sizes = [
        ("regions", f"{report['regions']:,}"),
        ("tree", f"{tree['nodes']:,} nodes, depth {tree['depth']}, {report['laws']:,} laws"),
        ("memory", f"{report['memory_bits']:,} bits"),
        ("word lengths", ", ".join(f"{kind} {length}" for kind, length in bits.items())),
        ("latency", f"at most {report['latency_cycles']:,} clock cycles"),
    ]
    errors = [
        (
            output["name"],
            _rounded_up(output["error_bound"]),
            _rounded_up(output["tolerance"]),
            _rounded_up(output["measurement_effect"]),
        )
        for output in report["outputs"]
    ]
    return [
        *aligned(sizes),
        "",
        *aligned([("output", "proved bound", "tolerance", "measurement rounding"), *errors]),
        "",
        "The bound is on |output - optimum| at every feasible input word, given that the regions",
        "cover the feasible set. Rounding a measurement to a word can add the last figure.",
    ]


def warnings(report: Report) -> list[str]:
    return [
        f"Warning: rounding the measurements to {report['word_bits']['input']} bits can move "
        f"{printable(output['name'])} by up to {_rounded_up(output['measurement_effect'])}, more "
        f"than its tolerance. The law is that steep in places, and amplifies sensor noise there "
        "too. Raise precision.input_bits if the sensors resolve more, or narrow the ranges."
        for output in report["outputs"]
        if output["measurement_effect"] > output["tolerance"]
    ]


def _rounded_up(bound: float) -> str:
    """Three digits. To the nearest, a bound could come out smaller than what was proved."""
    return f"{float(Context(3, ROUND_CEILING).create_decimal(f'{bound:.15g}')):g}"
