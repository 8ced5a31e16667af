"""The keys of controller.empc, and the migrations from its earlier formats.

These keys are the format, whatever the classes call their fields. To rename a field, give its key
the pair (attribute, schema). To change a key, add a migration, which raises the format's number,
and keep a sample of the new format in the tests.
"""

from types import SimpleNamespace
from typing import Any

from empc.build.result import Analysis, Build, SetSize
from empc.sim.closed_loop.results.loop_loss import LoopLoss
from empc.store.archive import FLOATS, INTS, Maybe, OneOf, Record
from empc.synth.bank import Bank
from empc.synth.certificate.closed_loop.result import (
    CertifiedSet,
    ClosedLoop,
    CounterExample,
    Verdict,
)
from empc.synth.certificate.design import Certificate, Design
from empc.synth.certificate.settling.result import Escape, Settled, SettlingProof
from empc.synth.fixed.input_stage import InputTables, Periphery
from empc.synth.fixed.max_min import Coordinates, MaxMinController
from empc.synth.fixed.output_stage import FallbackLaws, OutputStage, RateLimits
from empc.synth.fixed.tree import TreeController
from empc.synth.fixed.words import WordFormat
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.problem import Problem
from empc.synth.problem.options import Precision


def _each(schema: Any, keys: str) -> dict[str, Any]:
    return dict.fromkeys(keys.split(), schema)


MPQP = Record(
    MpQP,
    **_each(FLOATS, "H f F A b B theta_min theta_max output_min output_max"),
    **_each([str], "parameter_names output_names"),
)
_REGIONS = dict(
    **_each(FLOATS, "theta_min theta_max rows laws centres facet_points feasible_rows"),
    starts=INTS,
    symmetric=bool,
)
PARTITION = Record(
    Partition, **_REGIONS, basis=Maybe(FLOATS), reduced=Maybe(Record(Partition, **_REGIONS))
)
WORD = Record(WordFormat, name=str, **_each(float, "min max lsb offset"))
OUTPUT_STAGE = Record(OutputStage, previous=Maybe(int), **_each(Maybe(FLOATS), "rates fallback"))
_PERIPHERY = Record(
    Periphery,
    inner=int,
    **_each([WORD], "states actuators"),
    **_each(INTS, "row_limits converters"),
    errors=FLOATS,
)
_SHELL = dict(
    name=str,
    **_each([WORD], "parameters outputs"),
    **_each(int, "input_bits output_bits"),
    input_stage=Maybe(
        Record(
            InputTables,
            measurements=[WORD],
            **_each(INTS, "limits gains constants shifts rest"),
            past=int,
            periphery=Maybe(_PERIPHERY),
        )
    ),
    rate_limits=Maybe(Record(RateLimits, previous=int, **_each(INTS, "gains constants shifts"))),
    fallback=Maybe(Record(FallbackLaws, **_each(INTS, "laws shifts switches"))),
    exact_stage=Maybe(OUTPUT_STAGE),
)
TREE = Record(
    TreeController,
    **_SHELL,
    **_each(int, "law_root status_root"),
    mirror_axis=Maybe(int),
    **_each(INTS, "nodes planes laws shifts"),
)
MAX_MIN = Record(
    MaxMinController,
    **_SHELL,
    coordinates=Maybe(Record(Coordinates, **_each(INTS, "rows shifts"), bits=int)),
    **_each(INTS, "rows shifts mirrors roots nodes entries"),
)
CONTROLLER = OneOf("form", {"tree": TREE, "max-min": MAX_MIN})
CERTIFICATE = Record(
    Certificate,
    **_each(FLOATS, "error_bound tolerance measurement_effect"),
    **_each(float, "status_band input_slack"),
    **_each(bool, "bound_at_word shared_witness"),
)
DESIGN = Record(
    Design,
    mpqp=MPQP,
    precision=Precision,
    partition=PARTITION,
    controller=CONTROLLER,
    certificate=CERTIFICATE,
)
SET_SIZE = Record(SetSize, facets=int, volume=Maybe(float))
CERTIFIED_SET = Record(CertifiedSet, A=FLOATS, b=FLOATS, volume=Maybe(float))
COUNTER_EXAMPLE = Record(
    CounterExample,
    **_each(FLOATS, "state noise input disturbance next_state next_noise"),
    **_each(str, "next_status breaks plant"),
)
CLOSED_LOOP = Record(
    ClosedLoop,
    verdict=Verdict,
    set=Maybe(CERTIFIED_SET),
    counter_example=Maybe(COUNTER_EXAMPLE),
    reason=str,
)
_SETTLED = Record(Settled, steps=int, min=FLOATS, max=FLOATS, set=CERTIFIED_SET)
SETTLING = Record(
    SettlingProof,
    verdict=Verdict,
    start=Maybe(CERTIFIED_SET),
    **_each(Maybe(_SETTLED), "disturbed undisturbed"),
    escape=Maybe(Record(Escape, states=FLOATS, disturbance=FLOATS, status=str)),
    reason=str,
)
LOOP_LOSS = Record(LoopLoss, cost=float, offset=float, offsets=FLOATS, runs=int, steps=int)
ANALYSIS = Record(
    Analysis,
    terminal_set=Maybe(SET_SIZE),
    terminal_rows=Maybe(FLOATS),
    terminal_cost_decreases=Maybe(bool),
    closed_loop=Maybe(CLOSED_LOOP),
    loop_loss=Maybe(LOOP_LOSS),
    settling=Maybe(SETTLING),
)


def _build(designs: tuple[Design, ...], bank: Any, **rest: Any) -> Build:
    if bank:
        return Build(design=Bank(bank.points, designs, bank.controller), **rest)
    [design] = designs
    return Build(design=design, **rest)


BUILD = Record(
    _build,
    problem=Problem,
    designs=[DESIGN],
    analyses=[ANALYSIS],
    bank=Maybe(Record(SimpleNamespace, points=FLOATS, controller=CONTROLLER)),
    allows_for_slack=bool,
)


def _add_output_stage(build: Any) -> None:
    """Format 2 brought the output stage, the claims near the word, and the loss in closed loop."""
    design = build["design"]
    for part in (design, *design.get("members", ())):
        part["controller"] |= _each(None, "rate_limits fallback exact_stage")
        if "certificate" in part:
            part["certificate"] |= {"input_slack": 0} | _each(True, "bound_at_word shared_witness")
    for figures in (build, *build.setdefault("member_figures", [])):
        figures |= _each(None, "terminal_rows terminal_cost_decreases closed_loop") | figures
        figures["loop_loss"] = None
    build["allows_for_slack"] = False


def _list_members(build: Any) -> None:
    """Format 3 stores a single controller as it does a bank's members, and has the input stage.

    `load_build` makes that from the problem. A law has a form, and a partition may be reduced.
    """
    design = build["design"]
    for part in (design, *design.get("members", ())):
        part["controller"]["input_stage"] = None
        part["controller"]["form"] = "tree"
        if "partition" in part:
            part["partition"] |= _each(None, "basis reduced")
    build["designs"] = design.get("members", [design])
    build["bank"] = design if "members" in design else None
    build["analyses"] = build["member_figures"] or [build]


def _add_periphery(build: Any) -> None:
    """Format 4 brought the observer, the converters, uncertain plants and settling."""
    for analysis in build["analyses"]:
        analysis["settling"] = None
        if example := (analysis["closed_loop"] or {}).get("counter_example"):
            example["plant"] = ""
    for part in filter(None, (*build["designs"], build["bank"])):
        if stage := part["controller"]["input_stage"]:
            stage["periphery"] = None


MIGRATIONS = (_add_output_stage, _list_members, _add_periphery)
FORMAT = len(MIGRATIONS) + 1
