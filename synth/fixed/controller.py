"""The integer controller: all that a back end sees, and the model that it must equal.

    measurements ─► input stage ─► θ ─► law ─► output stage ─► outputs
                         ▲                                        │
                         └────────────────────────────────────────┘

The *stateless call* goes from θ to the outputs and a status:

1. A lane beyond ±`input_limit` is saturated, NOT_A_NUMBER becomes 0, and either makes the status
   OUT_OF_RANGE, whatever the law says.
2. The law gives a status, and outputs within ±`output_limit`. Each form of law is a subclass.
3. If there is a `fallback` and the status is not OK, output j is (c·q + d) >> shift with the
   fallback's row j, clamped to ±`output_limit`. The shift is arithmetic.
4. If there are `rate_limits`, each output is clamped to them, and then to ±`output_limit`.

Steps 3 and 4 are the *output stage*. Its sums are exact in `stage_bits`, which is at most 63.
A *step* of the running controller puts the `input_stage` around the stateless call.

Code that only runs or checks a controller needs no more than `FixedController`.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.synth.fixed.input_stage import InputTables, Periphery
from empc.synth.fixed.output_stage import FallbackLaws, OutputStage, RateLimits
from empc.synth.fixed.words import (
    Status,
    WordFormat,
    ends_of,
    saturated,
    signed_bits,
    to_lanes,
    to_values,
    word_limit,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Shell:
    """All of a controller but its law: the number formats, and the two stages."""

    name: str
    parameters: tuple[WordFormat, ...]
    outputs: tuple[WordFormat, ...]
    input_bits: int
    output_bits: int
    input_stage: InputTables | None = None  # None if nothing is kept between samples
    rate_limits: RateLimits | None = None
    fallback: FallbackLaws | None = None
    # What those two were rounded from, for evaluation in floats. A bank leaves it to its members.
    exact_stage: OutputStage | None = None

    @property
    def measurements(self) -> tuple[WordFormat, ...]:
        """What a step takes: the sensors or states, the references, the measured disturbances."""
        return self.input_stage.measurements if self.input_stage else self.parameters

    @property
    def periphery(self) -> Periphery | None:
        """None unless there is an observer or a converter."""
        return self.input_stage.periphery if self.input_stage else None

    @property
    def actuators(self) -> tuple[WordFormat, ...]:
        """What a step gives: the outputs, as counts where they have a converter."""
        return (self.periphery.actuators if self.periphery else ()) or self.outputs

    def actuator_values(self, lanes: Ints) -> Floats:
        """A step's outputs in physical units. Round-off takes none beyond its limits."""
        low, high = ends_of(self.actuators)
        return to_values(self.actuators, lanes).clip(low, high)

    @cached_property
    def kept(self) -> InputTables | None:
        """The input stage of the interfaces that take all of θ and keep only the past outputs."""
        stage = self.input_stage
        if not stage or not stage.past or stage.periphery:
            return None
        return stage.past_outputs_only(self.parameters)

    @property
    def has_output_stage(self) -> bool:
        return bool(self.rate_limits or self.fallback)

    @property
    def input_limit(self) -> int:
        return word_limit(self.input_bits)

    @property
    def output_limit(self) -> int:
        return word_limit(self.output_bits)

    def saturate(self, lanes: Ints) -> Ints:
        """The words of step 1."""
        return saturated(lanes, self.input_limit)

    def out_of_range(self, lanes: Ints) -> Bools:
        """For each row of lanes, whether step 1 changes it."""
        return np.asarray((abs(lanes) > self.input_limit).any(axis=1))

    def output_window(self, words: Ints) -> Ints:
        """(2, samples, outputs): the least and the greatest output that step 4 lets through."""
        limit = self.output_limit
        if self.rate_limits:
            return np.clip(self.rate_limits.evaluate(words), -limit, limit)
        return np.multiply.outer([-limit, limit], np.ones((len(words), len(self.outputs)), int))

    @cached_property
    def stage_bits(self) -> int:
        """Signed bits that hold every partial sum of the rate limits and the fallback."""
        rows = list(self.fallback.laws if self.fallback else ())
        if self.rate_limits:
            rows += list(self.rate_limits.as_laws(len(self.parameters)))
        return self.sum_bits(np.vstack(rows)) if rows else 1

    def sum_bits(self, rows: Ints, limit: int | None = None) -> int:
        """Signed bits that hold every partial sum of these rows (c, d), for any valid words."""
        sizes = abs(rows.astype(object))
        largest = (sizes[:, :-1].sum(axis=1) * (limit or self.input_limit) + sizes[:, -1]).max(
            initial=0
        )
        return int(largest).bit_length() + 1


@dataclass(frozen=True)
class LawSize:
    """`nodes` and `laws` are those stored. The bits are those of a gain."""

    nodes: int
    depth: int
    laws: int
    plane_bits: int
    law_bits: int


class FixedController(Shell, ABC):
    """A `Shell` around a law."""

    @abstractmethod
    def evaluate_law(self, words: Ints) -> tuple[Ints, Ints]:
        """Step 2, for saturated words (samples, parameters)."""

    @cached_property
    @abstractmethod
    def accumulator_bits(self) -> int:
        """Signed bits that hold every partial sum of the law, for any valid words."""

    @property
    @abstractmethod
    def size(self) -> LawSize: ...

    @property
    @abstractmethod
    def law_tables(self) -> Sequence[Ints]:
        """All the numbers that define the law."""

    @property
    @abstractmethod
    def law_memory_bits(self) -> int: ...

    def evaluate_lanes(self, lanes: Ints) -> tuple[Ints, Ints]:
        """Output words (samples, outputs) and statuses (samples,) for (samples, parameters)."""
        outputs, status = self.unlimited_outputs(lanes)
        if self.rate_limits:
            outputs = np.clip(outputs, *self.output_window(self.saturate(lanes)))
        return outputs, status

    def step_lanes(
        self, lanes: Ints, state: Ints, stage: InputTables | None = None
    ) -> tuple[Ints, Ints, Ints]:
        """One step of several loops, by default with `input_stage`: outputs, statuses, states."""
        if not (stage := stage or self.input_stage):
            return *self.evaluate_lanes(lanes), state
        sources = stage.sources(lanes, state)
        words, status = self.evaluate_lanes(stage.parameters(sources))
        outputs, later = stage.advance(sources, words)
        return outputs, np.where(stage.is_invalid(sources), Status.OUT_OF_RANGE, status), later

    def unlimited_outputs(self, lanes: Ints) -> tuple[Ints, Ints]:
        """`evaluate_lanes` without step 4."""
        words = self.saturate(lanes)
        outputs, status = self.evaluate_law(words)
        status = np.where(self.out_of_range(lanes), Status.OUT_OF_RANGE, status)
        if self.fallback:
            refused = status != Status.OK
            outputs[refused] = self.fallback.evaluate(words[refused], self.output_limit)
        return outputs, status

    def evaluate(self, theta: Floats) -> tuple[Floats, Ints]:
        """`evaluate_lanes` in physical units."""
        words, status = self.evaluate_lanes(to_lanes(self.parameters, theta))
        return to_values(self.outputs, words), status

    @property
    def memory_bits(self) -> int:
        """The tables of the stateless call, each column packed to its widest entry."""
        bits = self.law_memory_bits
        if rates := self.rate_limits:
            bits += packed_bits([rates.gains, rates.constants], [rates.shifts])
        if fallback := self.fallback:
            bits += packed_bits([fallback.laws, fallback.switches], [fallback.shifts])
        return bits

    @cached_property
    def digest(self) -> int:
        """32 bits that identify what the stateless call computes: its tables and number formats."""
        scales = [(f.offset, f.lsb) for f in self.parameters + self.outputs]
        digest = hashlib.sha256(np.array(scales, "<f8").tobytes())
        tables = [*self.law_tables]
        if self.rate_limits:
            tables += [np.array([self.rate_limits.previous]), *self.rate_limits.tables]
        if self.fallback:
            tables += self.fallback.tables
        for table in tables:
            digest.update(np.array([*table.shape, *table.ravel()], "<i8").tobytes())
        return int.from_bytes(digest.digest()[:4])


def packed_bits(signed: Sequence[Ints], unsigned: Sequence[Ints]) -> int:
    """The size of tables with an entry along their first axis, each column as narrow as can be."""
    return sum(
        len(column) * (signed_bits(column) - saved)
        for saved, tables in enumerate((signed, unsigned))
        for table in tables
        if table.size
        for column in table.reshape(len(table), -1).T
    )
