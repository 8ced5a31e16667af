"""The number formats that the members of a bank have in common, and the selector's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.wording import either
from empc.synth.bank.bank import word_spans
from empc.synth.fixed.words import WordFormat, ends_of, to_lanes
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import parameter_range
from empc.synth.mpqp.solve import solve_mpqp
from empc.synth.problem import Schedule
from empc.synth.problem.options import MAX_PARAMETERS, MAX_WORD_BITS, Limits, Precision
from empc.synth.rounding.formats import output_bits, output_formats


@dataclass(frozen=True, eq=False)
class Ranges:
    """What the formats of the parameters and of the outputs span. Each is rows (low, high)."""

    theta: Floats
    outputs: Floats

    @classmethod
    def of(cls, qp: MpQP, precision: Precision, limits: Limits) -> Self:
        """The ranges that `qp` would get on its own."""
        if len(qp.parameter_names) >= MAX_PARAMETERS:
            raise InputError(
                f"needs one more parameter, but there are already {MAX_PARAMETERS}, the maximum",
                "Sample more slowly, so that the delay and the preview span fewer steps.",
                key="schedule",
            )
        bits, outputs = output_bits(precision), np.array([qp.output_min, qp.output_max])
        if not (np.isfinite(outputs).all() and (qp.output_min < qp.output_max).all()):
            formats = output_formats(qp, solve_mpqp(qp, limits), bits)
            outputs = ends_of(formats)
        return cls(np.array(parameter_range(qp)), outputs)

    @classmethod
    def union(cls, each: Sequence[Self]) -> Self:
        """The smallest ranges that hold all of these."""

        def hull(ends: list[Floats]) -> Floats:
            return np.array([np.min(ends, axis=(0, 1)), np.max(ends, axis=(0, 1))])

        return cls(hull([r.theta for r in each]), hull([r.outputs for r in each]))

    def imposed_on(self, qp: MpQP) -> MpQP:
        """The same program over these wider ranges. Its own range lives on as constraints."""
        own = np.concatenate([-qp.theta_min, qp.theta_max])
        tighter = own < np.concatenate([-self.theta[0], self.theta[1]])
        axes = np.eye(len(qp.theta_min))
        return replace(
            qp,
            A=np.vstack([qp.A, np.zeros((tighter.sum(), len(qp.H)))]),
            b=np.append(qp.b, own[tighter]),
            B=np.vstack([qp.B, np.vstack([axes, -axes])[tighter]]),
            theta_min=self.theta[0],
            theta_max=self.theta[1],
            output_min=self.outputs[0],
            output_max=self.outputs[1],
        )


def selector_format(schedule: Schedule, bits: int) -> WordFormat:
    """The selector's number format. Each point, rounded to a word, must choose its own member."""
    low, high = schedule.span
    selector = WordFormat.spanning(schedule.parameter_name, low, high, bits)
    points = schedule.points
    first, last = word_spans(selector, bits, np.array(points)).T
    words = to_lanes((selector,), np.array(points)[:, None])[:, 0]
    for lost in np.flatnonzero((words < first) | (words > last))[:1]:
        raise InputError(
            f"{bits}-bit words over {low:g} to {high:g} cannot tell {points[lost]} from its "
            "neighbour",
            either(
                "spread the points",
                "narrow schedule.range" * ((low, high) != (points[0], points[-1])),
                "raise precision.input_bits" * (bits < MAX_WORD_BITS),
            ),
            key=f"schedule.{schedule.variable}",
        )
    return selector
