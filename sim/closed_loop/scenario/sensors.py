"""What the controller reads of the plant: its sensors, with their noise and their converters."""

import numpy as np
from numpy.random import Generator

from empc.base.arrays import Floats
from empc.sim.closed_loop.scenario.setting import Setting
from empc.sim.closed_loop.scenario.unknown import bounded_errors
from empc.synth.description.parameters import Role
from empc.synth.description.running import measurement_names
from empc.synth.description.sensors import sensor_rows
from empc.synth.fixed.words import ends_of, to_lanes, to_values


class Sensors:
    def __init__(self, setting: Setting) -> None:
        mpc, self._layout = setting.mpc, setting.layout
        self._rows = sensor_rows(mpc.plant, mpc.sensors) if mpc.problem.observer else None
        self._scenario = setting.scenario
        signals = [p for p in self._layout.parameters if p.is_given or p.is_estimated]
        signals = [p for p in signals if p.role != Role.STATE]
        self._is_given = np.array([p.is_given for p in signals], bool)
        names, table = measurement_names(mpc, self._layout), mpc.problem.disturbance
        errors = (table and table.sensor_error) or {}
        self._errors = np.array([errors.get(name, 0.0) for name in names])
        converters = {word.name: word for word in setting.described.input_stage.converters}
        self._converted = [k for k, name in enumerate(names) if name in converters]
        self._formats = tuple(converters[names[k]] for k in self._converted)

    def read(
        self, x: Floats, u: Floats, references: Floats, preview: Floats, rng: Generator
    ) -> Floats:
        """The measurements of each run, while the input u acts. A converter saturates."""
        y = x if self._rows is None else np.hstack([x, u]) @ self._rows.T
        if deviations := self._scenario.noise:
            y = y + rng.standard_normal(y.shape) * deviations
        values = y.astype(np.float64)
        if self._is_given.size:
            signals = self._layout.measurements(x, references, preview)[:, x.shape[1] :]
            values = np.hstack([y, signals[:, self._is_given]])
        values += bounded_errors(self._scenario, self._errors, len(values), rng)
        if self._formats:
            exact = values[:, self._converted]
            ends = ends_of(self._formats)
            counted = to_values(self._formats, to_lanes(self._formats, exact.clip(*ends)))
            values[:, self._converted] = np.where(np.isnan(exact), exact, counted)
        return values
