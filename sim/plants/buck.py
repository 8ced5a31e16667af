"""A synchronous buck converter, switch by switch.

    supply ── high switch ──┬── L ──┬────────┬── output
                       low switch   C       load
    ground ─────────────────┴───────┴────────┘

Between two edges the circuit is linear, and is solved in closed form. While both switches are off,
a body diode carries the inductor's current until that is zero. Edges take no time, and the switch
node has no capacitance.
"""

import cmath
import math

from empc.synth.problem.circuit import BuckCircuit

# Of √(LC). So short a step cannot hide a swing of the current through zero and back.
_DIODE_STEP = 0.05


class SwitchedBuck:
    """Drive it by its gates with `hold`, or by a duty with `modulate`.

    `current` is the inductor's, and `voltage` the output's. `load` is the current that is drawn
    beside that of the circuit's load resistance; it may be set at any time.
    """

    def __init__(
        self, circuit: BuckCircuit, current: float = 0.0, voltage: float = 0.0, load: float = 0.0
    ) -> None:
        self.circuit, self.current, self.load = circuit, current, load
        self._conductance = 1 / (circuit.load_resistance or math.inf)
        # The capacitor's resistance and the load's form a divider.
        self._divider = 1 / (1 + circuit.capacitor_resistance * self._conductance)
        self._stored = voltage / self._divider - circuit.capacitor_resistance * (current - load)
        # The modulator's signal at the end of the last period, and the dead time left after it.
        self.level, self.dead_time_left = False, 0.0

    @property
    def voltage(self) -> float:
        drop = self.circuit.capacitor_resistance * (self.current - self.load)
        return self._divider * (self._stored + drop)

    def hold(self, high: bool, low: bool, duration: float) -> None:
        """Keep the gates so for `duration` seconds. The circuit's dead time is not added."""
        circuit = self.circuit
        if high and low:
            raise ValueError("both switches are on, which shorts the supply")
        if high or low:
            source = circuit.supply * high
            self.current, self._stored = self._after(duration, source, circuit.switch_resistance)
            return
        longest = _DIODE_STEP * math.sqrt(circuit.inductance * circuit.capacitance)
        while duration > 0:
            duration -= self._freewheel(min(duration, longest))

    def modulate(self, duty: float, period: float) -> tuple[float, float]:
        """One period of centre-aligned PWM, from the middle of the low switch's time to the next.

        Returns the lowest and the highest current at its edges.
        """
        on = period * min(max(duty, 0.0), 1.0)
        currents = [self.current]
        for level, length in ((False, (period - on) / 2), (True, on), (False, (period - on) / 2)):
            if length == 0:
                continue
            if level != self.level:
                self.level, self.dead_time_left = level, self.circuit.dead_time
            dead = min(self.dead_time_left, length)
            self.dead_time_left -= dead
            self.hold(False, False, dead)
            currents.append(self.current)
            self.hold(level, not level, length - dead)
            currents.append(self.current)
        return min(currents), max(currents)

    def _freewheel(self, duration: float) -> float:
        """With both switches off, until `duration` ends or a diode blocks. Returns that time."""
        from scipy.optimize import brentq

        below, above = -self.circuit.diode_drop, self.circuit.supply + self.circuit.diode_drop
        # Without a current, only an output beyond a rail opens a diode.
        flow = self.current or (self.voltage < below) - (self.voltage > above)
        source = below if flow > 0 else above
        current, stored = self._after(duration, source)
        if current * flow > 0:
            self.current, self._stored = current, stored
        elif self.current:
            duration = brentq(lambda t: self._after(t, source)[0], 0, duration, xtol=1e-18)
            self.current, self._stored = 0.0, self._after(duration, source)[1]
        else:
            self._discharge(duration)
        return duration

    def _discharge(self, duration: float) -> None:
        """Both diodes block, and the capacitor alone feeds the load."""
        per_ampere = self._divider * duration / self.circuit.capacitance
        decay = self._conductance * per_ampere
        drawn = self.load + self._conductance * self._stored
        self._stored -= drawn * per_ampere * (-math.expm1(-decay) / decay if decay else 1.0)

    def _after(self, time: float, source: float, resistance: float = 0.0) -> tuple[float, float]:
        """The current and the capacitor's voltage, with the switch node on this source."""
        circuit, k, g = self.circuit, self._divider, self._conductance
        series = resistance + circuit.inductor_resistance
        steady_voltage = (source - series * self.load) / (1 + series * g)
        steady_current = self.load + g * steady_voltage
        i, v = self.current - steady_current, self._stored - steady_voltage
        # d(i, v)/dt = [[a, b], [c, d]]·(i, v), whose eigenvalues are mean ± spread.
        a = -(series + k * circuit.capacitor_resistance) / circuit.inductance
        b, c, d = -k / circuit.inductance, k / circuit.capacitance, -k * g / circuit.capacitance
        mean, half = (a + d) / 2, (a - d) / 2
        spread = cmath.sqrt(half**2 + b * c)
        slow, fast = cmath.exp((mean + spread) * time), cmath.exp((mean - spread) * time)
        even = (slow + fast).real / 2
        odd = ((slow - fast) / (2 * spread)).real if abs(spread * time) > 1e-6 else even * time
        return (
            self.current + (even - 1) * i + odd * (half * i + b * v),
            self._stored + (even - 1) * v + odd * (c * i - half * v),
        )
