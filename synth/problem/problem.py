"""The top level of the problem file."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from empc.base.errors import InputError
from empc.base.wording import listed
from empc.synth.problem.constraints import Constraints, Soft
from empc.synth.problem.converter import Converter
from empc.synth.problem.fallback import Fallback, Mode
from empc.synth.problem.fpga import FpgaOptions
from empc.synth.problem.loop import LoopOptions
from empc.synth.problem.no_bound import NO_BOUND
from empc.synth.problem.objective import Cost, Horizon, Tracking
from empc.synth.problem.observer import Observer
from empc.synth.problem.options import Limits, Precision
from empc.synth.problem.plant import Disturbance, Plant, Preview
from empc.synth.problem.raw_mpqp import RawMpQP
from empc.synth.problem.scenario import Scenario
from empc.synth.problem.settling import Settling
from empc.synth.problem.table import Table
from empc.synth.problem.values import Bound, Count, Name
from empc.synth.problem.variation import Family, Schedule
from empc.synth.problem.vehicle import Vehicle, vehicle_plant

FORMAT = 1
_REQUIRED_TABLES = ("plant", "cost", "constraints", "horizon")
_OPTIONAL_TABLES = (
    "vehicle",
    "disturbance",
    "tracking",
    "preview",
    "soft",
    "family",
    "schedule",
    "scenario",
    "settling",
    "loop",
    "fpga",
    "observer",
    "io",
)


class Problem(Table):
    """An MPC problem (`plant` or `vehicle`, `cost`, `constraints`, `horizon`), or a raw `mpqp`.

    A table is its class or a dict, and a matrix is nested lists or an array. Bad input raises
    InputError. `model_dump_json` and `model_validate_json` store and restore a problem exactly.
    """

    format: Count = FORMAT
    name: Name = "controller"
    no_bound: Bound = Field(default=NO_BOUND, gt=0, description="a bound this large is none")
    plant: Plant | None = None
    vehicle: Vehicle | None = None
    cost: Cost | None = None
    constraints: Constraints | None = None
    horizon: Horizon | None = None
    disturbance: Disturbance | None = None
    tracking: Tracking | None = None
    preview: Preview | None = None
    soft: Soft | None = None
    family: Family | None = None
    schedule: Schedule | None = None
    scenario: Scenario | None = None
    settling: Settling | None = None
    observer: Observer | None = None
    io: dict[Name, Converter] | None = None
    mpqp: RawMpQP | None = None
    fallback: Fallback | None = None
    loop: LoopOptions | None = None
    fpga: FpgaOptions | None = None
    precision: Precision = Precision.model_validate({})
    limits: Limits = Limits.model_validate({})

    @property
    def linear_plant(self) -> Plant | None:
        """The `plant` table, or the one that `vehicle` stands for."""
        return vehicle_plant(self.vehicle) if self.vehicle else self.plant

    model = linear_plant  # as released

    @property
    def is_robust(self) -> bool:
        """Whether the constraints are tightened for the disturbances."""
        return self.disturbance is not None and self.disturbance.robust

    @property
    def vehicle_ranges(self) -> dict[str, tuple[float, float]]:
        """The ends of each uncertain key of the vehicle."""
        table = self.disturbance and self.disturbance.vehicle
        return table.ranges if table else {}

    @property
    def enclosed_ranges(self) -> dict[str, tuple[float, float]]:
        """Those that the design and the proof allow for."""
        return self.vehicle_ranges

    @property
    def covers_switching(self) -> bool:
        """Whether this is a bank whose proof is for a range of its scheduled value."""
        return bool(self.schedule and self.schedule.variable in self.vehicle_ranges)

    @property
    def is_uncertain(self) -> bool:
        """Whether the true plant may differ from the model."""
        return bool(self.vehicle_ranges or (self.disturbance and self.disturbance.plants))

    @property
    def fallback_mode(self) -> Mode:
        return (self.fallback or Fallback()).mode

    def at(self, *, speed: float | None = None, curvature: float | None = None) -> Self:
        """This problem with its vehicle at another operating point. All else stays."""
        if self.vehicle is None:
            raise InputError(
                "is missing, so the problem has no speed or curvature to change",
                "State the plant as a vehicle table.",
                key="vehicle",
            )
        point = {"speed": speed, "curvature": curvature}
        changes = {key: value for key, value in point.items() if value is not None}
        return self.model_validate(dict(self) | {"vehicle": dict(self.vehicle) | changes})

    def members(self) -> tuple["Problem", ...]:
        """The problem at each point of its schedule, without the schedule; or else just itself."""
        if self.schedule is None:
            return (self,)
        variable, selector = self.schedule.variable, self.schedule.parameter_name
        io = {name: own for name, own in (self.io or {}).items() if name != selector}
        single = self.model_copy(update={"schedule": None, "io": io or None})
        each = tuple(single.at(**{variable: point}) for point in self.schedule.points)
        if not self.covers_switching:
            return each
        low, high = self.schedule.span
        step = (high - low) / 2 ** (self.precision.input_bits - 1)  # a build only adds bits
        clips = False
        if converter := (self.io or {}).get(selector):
            step += abs(converter.step)
            least, most = self.vehicle_ranges[variable]
            clips = least < min(converter.range) or max(converter.range) < most
        return tuple(
            BankMember(**dict(own), bank=self.schedule, number=number, step=step, clips=clips)
            for number, own in enumerate(each)
        )

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer_format(cls, data: Any) -> Any:
        # Before all else, because a newer file's keys would be reported as unknown.
        version = data.get("format") if isinstance(data, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{version} is newer than {FORMAT}, the newest that this empc reads",
                "Upgrade empc.",
                key="format",
            )
        return data

    @field_validator("io", mode="before")
    @classmethod
    def _read_converters(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        return {name: Converter.validate_at(f"io.{name}", keys) for name, keys in tables.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [table for table in _REQUIRED_TABLES + _OPTIONAL_TABLES if getattr(self, table)]
        if self.mpqp and given:
            raise InputError(
                "cannot be combined with mpqp",
                f"Remove {listed(given)}, or else remove mpqp.",
                key=given[0],
            )
        if self.plant and self.vehicle:
            raise InputError(
                "cannot be combined with plant", "Remove one of the two.", key="vehicle"
            )
        plant = self.linear_plant
        for table in () if self.mpqp else _REQUIRED_TABLES:
            optional = table == "cost" and self.tracking
            if not (optional or (plant if table == "plant" else getattr(self, table))):
                raise InputError(
                    "is missing",
                    "Give the tables plant (or vehicle), cost, constraints and horizon, "
                    "or else mpqp alone.",
                    key=table,
                )
        if plant:
            self._check_against(plant)
        if self.mpqp and self.fallback:
            self.fallback.check_against(self.mpqp.output_names, has_plant=False)
        return self

    def _check_against(self, plant: Plant) -> None:
        for table in (self.cost, self.constraints, self.disturbance, self.tracking, self.preview):
            if table:
                table.check_against(plant)
        if self.disturbance and (self.disturbance.plants if self.vehicle else self.vehicle_ranges):
            given, meant = ("plants", "vehicle") if self.vehicle else ("vehicle", "plants")
            raise InputError(
                f"needs a {'plant' if self.vehicle else 'vehicle'} table",
                f"Give disturbance.{meant} instead, or remove it.",
                key=f"disturbance.{given}",
            )
        for option in (self.observer, self.settling):
            if option:
                option.check_against(plant)
        if self.disturbance:
            sensors = self.observer.sensors if self.observer else plant.state_names
            estimated = (self.observer and self.observer.estimated) or ()
            sensed = tuple(name for name in plant.measured_names if name not in estimated)
            self.disturbance.check_sensors(sensors + sensed)
        if self.schedule and (single := self.observer or self.settling):
            raise InputError(
                "cannot be combined with schedule, whose members have different models",
                "Remove one of the two.",
                key=single.key,
            )
        if self.cost and not self.tracking:
            self.cost.check_complete()
        if self.soft and self.constraints:
            self.soft.check_against(self.constraints)
        if self.fallback:
            self.fallback.check_against(plant.input_names, has_plant=True)
        if self.loop:
            self.loop.check_against(plant.input_names, self.io or {})
        if self.family:
            self.family.check_against(plant, self.vehicle)
        if self.schedule:
            true = self.vehicle_ranges.get(self.schedule.variable)
            self.schedule.check_against(self.vehicle, true)
        if self.scenario:
            self.scenario.check_sizes(
                states=plant.state_names,
                inputs=plant.input_names,
                references=self.tracking.outputs if self.tracking else (),
                measured=plant.measured_names,
                disturbances=plant.disturbance_names,
                sensors=self.observer.sensors if self.observer else (),
            )


class BankMember(Problem):
    """The member `number` of a bank that covers switching. No file holds one.

    Its scheduled value is uncertain only as far as it can choose this member. `step` is at least
    that of the selector's words, and a count of its converter. That `clips` if it cannot read
    every true value.
    """

    bank: Schedule
    number: int
    step: float
    clips: bool

    @property
    def vehicle_ranges(self) -> dict[str, tuple[float, float]]:
        """Surely this member's, however the selector rounds."""
        return self._ranges(-self.step)

    @property
    def enclosed_ranges(self) -> dict[str, tuple[float, float]]:
        return self._ranges(self.step)

    @property
    def uncovered(self) -> str | None:
        """What of the selector, if anything, the closed-loop proof leaves out."""
        if self.clips:
            return f"a converter that saturates within disturbance.vehicle.{self.bank.variable}"
        # The steering is counted from the curvature passed, so its error bends the road.
        if self.bank.curvature and self.bank.error and self.vehicle:
            bends = self.vehicle.road != "straight"
            return None if bends else 'an error in the curvature, unless road = "disturbance"'
        return None

    def passed(self, true: dict[str, float]) -> float:
        """The nearest value to the `true` one that chooses this member."""
        low, high = self.bank.cell(self.number)
        return min(max(true[self.bank.variable], low + self.step), high - self.step)

    def _ranges(self, rounding: float) -> dict[str, tuple[float, float]]:
        ranges, key = super().vehicle_ranges, self.bank.variable
        (low, high), (first, last) = ranges[key], self.bank.cell(self.number)
        margin, point = self.bank.error + rounding, self.bank.points[self.number]
        low = max(low, min(first - margin, point)) if self.number else low
        is_last = self.number == len(self.bank.points) - 1
        return ranges | {key: (low, high if is_last else min(high, max(last + margin, point)))}
