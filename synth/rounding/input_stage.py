"""Rounds an input stage to integers, for a controller's number formats, in exact fractions."""

from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.exact_input_stage import InputStage
from empc.synth.fixed.input_stage import WIDEST, InputTables, Periphery
from empc.synth.fixed.words import WordFormat, saturated, to_lanes
from empc.synth.rounding.converters import CountedOutput, converter_table, read_count
from empc.synth.rounding.observer import RoundedObserver, most_fraction_bits
from empc.synth.rounding.stage_rows import (
    Computed,
    RoundedRow,
    Source,
    conversion,
    copy_of,
    integrator,
    rounded_row,
    terms_of,
)

S = TypeVar("S", bound=Shell)

# An estimate gets more fraction bits until rounding adds at most this many steps to its parameter.
_ESTIMATE_STEPS = 1.0
_FEWEST_FRACTION_BITS = 2


def with_input_stage(controller: S, stage: InputStage | None) -> S:
    """`controller` with this stage. Further parameters, such as a bank's selector, are measured."""
    if stage is None or not (len(stage.rest) or stage.converters):
        return controller
    return replace(controller, input_stage=_rounded(controller, stage)[0])


def estimate_rounding(controller: Shell, stage: InputStage) -> Floats:
    """The most that the integer stage's arithmetic adds to each estimate in one sample."""
    return _rounded(controller, stage)[1]


def _rounded(controller: Shell, stage: InputStage) -> tuple[InputTables, Floats]:
    stage = stage.extended(len(controller.parameters))
    steps = _ESTIMATE_STEPS * np.array([word.lsb for word in controller.parameters])
    for fraction_bits in range(_FEWEST_FRACTION_BITS, most_fraction_bits(controller) + 1):
        rounding = _Rounding(controller, stage, fraction_bits)
        tables = rounding.tables()
        if not tables.periphery or (tables.periphery.errors[0] <= steps)[stage.estimated].all():
            break
    return tables, rounding.per_sample


class _Rounding:
    """Gathers the sources and rows of the integer stage, part by part."""

    def __init__(self, shell: Shell, stage: InputStage, fraction_bits: int) -> None:
        self._shell, self._stage = shell, stage
        self._converters = {word.name: word for word in stage.converters}
        self._errors = np.zeros((2, len(shell.parameters)))
        self.per_sample = np.zeros(stage.estimate_count)
        self._inner: list[Computed] = []
        self._actuators = [
            CountedOutput(
                word,
                shell.output_limit,
                self._converters.get(word.name),
                None if stage.rates is None else stage.rates[:, j],
            )
            for j, word in enumerate(shell.outputs)
        ]
        # If one output has a converter, all pass through the converters' table.
        self._counted = self._actuators * any(a.is_counted for a in self._actuators)
        self._applied = [a.count if self._counted else a.word for a in self._actuators]

        self._formats = self._measurement_formats()
        self._lanes, self._measured = zip(*map(self._measurement, self._formats), strict=True)
        self._past = self._past_outputs()
        memory = range(stage.past, len(stage.rest) - stage.estimate_count)
        places = [int(stage.M[:, len(self._lanes) + k].argmax()) for k in memory]
        integrals = [Source.of(shell.parameters[k], shell.input_limit) for k in places]

        known = [*self._measured, *(source for source, _ in self._past)]
        self._predictions, estimates = self._observer([*known, *integrals], fraction_bits)
        after = [source for source, _ in (*self._predictions, *estimates)] + self._applied
        self._integrals = [
            self._integral(word, k, [*known, *integrals, *after])
            for k, word in zip(memory, integrals, strict=True)
        ]
        # For each column of M.
        self._sources = [*known, *(source for source, _ in self._integrals), *after]

    def tables(self) -> InputTables:
        stage = self._stage
        remainders = [a.remainder for a in self._actuators if a.remainder]
        later = [*self._past, *self._integrals, *self._predictions, *remainders]
        state = [source for source, _ in later]
        order = [*self._lanes, *state, *(a.word for a in self._actuators)]
        order += [source for source, _ in self._inner] + [a.count for a in self._counted]
        rows = [self._parameter(k) for k in range(len(stage.M))]
        rows += [row for _, row in (*later, *self._inner)]
        constants, shifts, row_limits = np.array([row[1:4] for row in rows], np.int64).T
        periphery = Periphery(
            inner=len(self._inner),
            row_limits=row_limits,
            states=tuple(source.format for source in state),
            actuators=tuple(a.format for a in self._counted),
            converters=converter_table(self._counted),
            errors=self._errors,
        )
        return InputTables(
            measurements=tuple(self._formats),
            limits=np.array([source.limit for source in order]),
            gains=np.array([[row.gains.get(source, 0) for source in order] for row in rows]),
            constants=constants,
            shifts=shifts,
            rest=self._rest(state),
            past=stage.past,
            periphery=periphery if stage.estimator or stage.converters else None,
        )

    def _measurement_formats(self) -> list[WordFormat]:
        stage, shell = self._stage, self._shell
        sensors = stage.sensor_formats(shell.parameters, shell.outputs, shell.input_bits)
        places = stage.M[:, len(sensors) : stage.measurement_count].argmax(axis=0)
        formats = [*sensors, *(self._shell.parameters[k] for k in places)]
        return [self._converters.get(word.name, word) for word in formats]

    def _measurement(self, word: WordFormat) -> tuple[Source, Source]:
        """Its lane, and what the rows read for it."""
        if word.name not in self._converters:
            lane = Source.of(word, self._shell.input_limit)
            return lane, lane
        lane, centred = read_count(word)
        self._inner.append(centred)
        return lane, centred.source

    def _past_outputs(self) -> list[Computed]:
        """Each is a copy of the one that is a sample newer."""
        newer, found = list(self._applied), []
        for k in range(self._stage.past):
            age, name = k // len(self._applied), self._applied[k % len(self._applied)].name
            name = f"{name}_{age + 1}_steps_ago" if age else f"previous_{name}"
            newer.append(replace(newer[k], name=name))
            found.append(Computed(newer[-1], copy_of(newer[k], newer[k].limit)))
        return found

    def _observer(
        self, known: list[Source], fraction_bits: int
    ) -> tuple[list[Computed], list[Computed]]:
        """Its predictions and its estimates."""
        if not self._stage.estimator:
            return [], []
        observer = RoundedObserver(self._shell, self._stage, known, fraction_bits)
        self._inner += observer.innovations + observer.estimates
        half_steps = [abs(word.lsb) / 2 for word in self._formats]
        self._errors[:, self._stage.estimated] = observer.errors(half_steps)
        self.per_sample = abs(observer.rounding).sum(axis=1)
        return observer.predictions, observer.estimates

    def _integral(self, word: Source, k: int, sources: list[Source]) -> Computed:
        """Entry `k` of the state."""
        terms = terms_of(self._stage.N[k], sources)
        del terms[word]
        reference = [source for source in terms if source in self._measured][-1]
        return integrator(word, terms, reference)

    def _parameter(self, k: int) -> RoundedRow:
        word, column = self._shell.parameters[k], int(self._stage.M[k].argmax())
        own, source = Source.of(word, WIDEST), self._sources[column]
        terms, place = {source: Fraction(1)}, column - len(self._lanes)
        if place < 0:
            self._errors[1, k] = abs(self._formats[column].lsb) / 2
        elif place < len(self._past):
            age, j = divmod(place, len(self._actuators))
            if not self._actuators[j].is_counted:
                output = self._shell.outputs[j]
                gain, constant, shift = conversion(output, word, self._shell.output_bits)
                self._errors[0, k] = word.lsb
                return RoundedRow({source: gain}, constant, shift, WIDEST)
            if not age and (remainder := self._actuators[j].remainder):
                terms[remainder.source] = Fraction(1)
                own = replace(own, limit=self._shell.input_limit)
                self._errors[1, k] = remainder.source.format.max
        row = rounded_row(terms, own, fine=True)
        self._errors[0, k] += row.error
        return row

    def _rest(self, state: list[Source]) -> Ints:
        """The remainders, which the exact stage lacks, start at zero."""
        values = np.pad(self._stage.rest, (0, len(state) - len(self._stage.rest)))
        pairs, past = zip(state, values, strict=True), len(self._past)
        rest = np.array([round((Fraction(v) - s.offset) / s.lsb) for s, v in pairs], np.int64)
        rest[:past] = to_lanes(tuple(source.format for source in state[:past]), values[:past])
        return saturated(rest, np.array([source.limit for source in state], np.int64))
