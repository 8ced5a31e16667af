"""Checks the claims of a saved build and its report against the problem stored with them."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import CheckError, InputError
from empc.base.progress import Progress, silent
from empc.build.result import Build
from empc.build.settling import repeat_settling
from empc.build.stages import Posed, bank_rows_of, pose, prove_loop
from empc.sim.verify.checks import OnlineComparison
from empc.sim.verify.result import Check, attempt
from empc.sim.verify.run import named_members
from empc.sim.verify.vectors.sampling import feasible_words, status_edge_words
from empc.synth import tolerances
from empc.synth.bank import Bank
from empc.synth.bank.formats import Ranges, selector_format
from empc.synth.certificate.assumptions import check_coverage, check_partition
from empc.synth.certificate.closed_loop import ClosedLoop
from empc.synth.certificate.closed_loop.result import CertifiedSet
from empc.synth.certificate.design import Certificate, Design
from empc.synth.certificate.witness_optimum import WitnessOptimum, check_witnesses
from empc.synth.description.running import with_selector
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.exact_input_stage import InputStage
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.words import WordFormat
from empc.synth.mpqp.feasibility import check_facets
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import parameter_range
from empc.synth.mpqp.reduction import lifted
from empc.synth.rounding.input_stage import with_input_stage
from empc.synth.rounding.output_stage import with_output_stage
from empc.synth.sets import Polytope

# Another machine's floating point may move a range or a set by this share of its size.
_DRIFT = 1e-6
# These keys of a report hold its version, times, or words that may be rephrased.
_NO_CLAIMS = frozenset({"format", "seconds", "conditions", "reason"})
# The first release's report lacks these.
_LATER_KEYS = {"period", "input_slack", "bound_at_word", "shared_witness", "loop_loss"}
_LATER_KEYS |= {"fallback", "rate_limits", "measurements", "form", "max_min", "running"}
_LATER_KEYS |= {"plant", "plants", "vehicle", "switching"}
_LATER_KEYS |= {"settling", "sensor_error"}
_EDGE_WORDS = 1000


def check_claims(build: Build, progress: Progress = silent) -> list[Check]:
    """Formulate the problem again, and repeat every check and proof that depends on it."""
    progress("formulating again", 0, None)
    try:
        formulations = _formulations(build)
    except InputError as error:
        return [Check("the stored problem can be formulated", False, " ".join(str(error).split()))]
    checks, bank_rows = [], bank_rows_of(build.problem, (d.partition for d in build.designs))
    each = zip(named_members(build.design), build.members(), formulations, strict=True)
    for (where, design), member, posed in each:
        progress(f"checking the solution{where} against the problem", 0, None)
        solution = partial(_solution, member, design, posed)
        checks.append(attempt(f"the solution{where} is the stored problem's", solution))
        if posed.loop or member.closed_loop:
            proof = partial(_closed_loop, member, design, posed, bank_rows, progress)
            checks.append(attempt(f"the closed-loop verdict{where} holds", proof))
    if build.problem.settling or build.analysis.settling:
        checks.append(attempt("the settling verdict holds", partial(_settling, build, progress)))
    return checks


def check_report(stored: Mapping[str, Any], fresh: Mapping[str, Any]) -> Check:
    """Whether the `stored` report.json has the figures and verdicts of a `fresh` one."""
    name = "report.json says what the saved controller does"
    for key, said, found in _differences(stored, fresh, ""):
        return Check(name, False, f"{key.lstrip('.')} is {said!r:.60} there, not {found!r:.60}")
    return Check(name, True, "in every figure and verdict")


def _differences(said: Any, found: Any, key: str) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(said, dict) and isinstance(found, dict):
        for name in found:
            if name not in _NO_CLAIMS and (name in said or name not in _LATER_KEYS):
                yield from _differences(said.get(name, "missing"), found[name], f"{key}.{name}")
    elif isinstance(said, list) and isinstance(found, list | tuple) and len(said) == len(found):
        for k, pair in enumerate(zip(said, found, strict=True)):
            yield from _differences(*pair, f"{key}[{k}]")
    elif said != found:
        yield key, said, found


def _formulations(build: Build) -> list[Posed]:
    problem, design = build.problem, build.design
    each = [pose(member.problem, build.allows_for_slack, silent) for member in build.members()]
    if not (isinstance(design, Bank) and problem.schedule):
        return each
    selector = selector_format(problem.schedule, design.controller.input_bits)
    if selector != design.selector or design.points.tolist() != list(problem.schedule.points):
        raise InputError("is not that of the tables", "Build again.", key="schedule")
    if not _has_input_stage(design.controller, with_selector(each[0].input_stage, problem)):
        raise InputError("the bank's input stage is not that of the problem", "Build again.")
    precision = design.members[0].precision
    ranges = Ranges.union([Ranges.of(f.mpqp, precision, problem.limits) for f in each])
    return [replace(f, mpqp=ranges.imposed_on(f.mpqp)) for f in each]


def _solution(build: Build, design: Design, posed: Posed, name: str) -> Check:
    qp, partition, certificate = posed.mpqp, design.partition, design.certificate
    for fault in _interface_faults(build, design, posed):
        return Check(name, False, fault)
    check_facets(qp, partition)
    check_partition(qp, partition, certificate.tolerance, at_word=certificate.bound_at_word)
    if not all(map(np.array_equal, vars(qp).values(), vars(design.mpqp).values())):
        # The test vectors used the stored mpQP, and random points would miss a small change.
        draws = feasible_words, status_edge_words
        words = np.vstack([draw(design, _EDGE_WORDS) for draw in draws])
        for check in OnlineComparison.at(replace(design, mpqp=qp), words).checks():
            if not check.passed:
                return Check(name, False, check.detail)
    detail = f"{len(partition):,} regions match the online solver, and each facet is proved"
    if certificate.bound_at_word:  # a proof by witnesses does not assume it
        check_coverage(partition)
        detail += "; no gap lies beyond any region"
    if isinstance(design.controller, MaxMinController):
        _check_max_min_assumptions(qp, partition, design.controller, certificate)
    if build.terminal_cost_decreases not in (None, posed.analysis.terminal_cost_decreases):
        return Check(name, False, "what it says of the terminal cost's decrease is wrong")
    return Check(name, True, detail)


def _check_max_min_assumptions(
    qp: MpQP, partition: Partition, controller: MaxMinController, certificate: Certificate
) -> None:
    """Its proof needs every witness in a region, and reads the reduced partition, if any."""
    if partition.reduced and partition.basis is not None:
        partition = lifted(partition.reduced, partition.basis, qp.theta_min, qp.theta_max)
        check_facets(qp, partition)
    elif certificate.bound_at_word:
        return
    optimum = WitnessOptimum(partition, controller, controller.coordinates, certificate.input_slack)
    check_witnesses(qp, optimum, certificate.tolerance)


def _interface_faults(build: Build, design: Design, posed: Posed) -> Iterator[str]:
    qp, controller, asked = posed.mpqp, design.controller, build.problem.precision
    names = tuple(word.name for word in (*controller.parameters, *controller.outputs))
    if names != (*qp.parameter_names, *qp.output_names):
        yield "the problem has other parameters or outputs"
    yield from _range_faults(controller, qp)
    for key in ("tolerance", "status_band", "input_slack"):
        if getattr(design.precision, key) > getattr(asked, key):
            yield f"it is built with a larger precision.{key} than the problem asks for"
    if asked.is_given("input_bits") and asked.input_bits != controller.input_bits:
        yield "its input words have another length than the problem asks for"
    if asked.output_bits not in (None, controller.output_bits):
        yield "its output words have another length than the problem asks for"
    if not _has_input_stage(controller, posed.input_stage):
        yield "the input stage is not that of the problem"
    if controller.exact_stage or build.problem.fallback:
        staged = with_output_stage(controller, posed.output_stage, design.precision.tolerance)
        if staged.digest != controller.digest:
            yield "the output stage has other rate limits or another fallback than the problem"


def _has_input_stage(controller: FixedController, exact: InputStage | None) -> bool:
    own = controller.input_stage
    fresh = with_input_stage(replace(controller, input_stage=None), exact).input_stage
    if not (own and fresh):
        return own is fresh
    if not (own.periphery and fresh.periphery):
        return all(
            np.array_equal(getattr(own, f.name), getattr(fresh, f.name)) for f in fields(own)
        )
    # A Kalman gain's last digits differ between machines, and may move a rounded number by one.
    drift = int(bool(exact and exact.estimator))
    keys = "limits", "gains", "constants", "rest", "row_limits"
    pairs = [(getattr(own, key), getattr(fresh, key)) for key in keys]
    return (
        all(
            a.shape == b.shape and (abs(a - b) <= drift * (1 + 1e-10 * abs(b))).all()
            for a, b in pairs
        )
        and np.array_equal(own.shifts, fresh.shifts)
        and np.array_equal(own.converters, fresh.converters)
        and (own.measurements, own.past) == (fresh.measurements, fresh.past)
        and own.periphery.actuators == fresh.periphery.actuators
        and np.allclose(own.periphery.errors, fresh.periphery.errors, rtol=1e-2, atol=0)
    )


def _range_faults(controller: FixedController, qp: MpQP) -> Iterator[str]:
    """A parameter's format spans its range. An output's need only keep its limits."""
    for word, low, high in zip(controller.parameters, *parameter_range(qp), strict=True):
        if max(abs(word.min - low), abs(word.max - high)) > _DRIFT * word.span:
            yield _other_range(word, low, high)
    for word, low, high in zip(controller.outputs, qp.output_min, qp.output_max, strict=True):
        if low < high and max(low - word.min, word.max - high) > _DRIFT * word.span:
            yield _other_range(word, low, high)


def _other_range(word: WordFormat, low: float, high: float) -> str:
    return (
        f"{word.name} ranges from {word.min:.7g} to {word.max:.7g}, "
        f"but in the problem from {low:.7g} to {high:.7g}"
    )


def _closed_loop(
    build: Build,
    design: Design,
    posed: Posed,
    bank_rows: Floats | None,
    progress: Progress,
    name: str,
) -> Check:
    stored, loop = build.closed_loop, posed.loop
    if not (stored and loop):
        return Check(name, False, "only one of the problem and the build has a disturbance")
    if stored.verdict == "not covered":
        return Check(name, True, "it is not covered, so nothing is claimed")
    fresh = prove_loop(build.problem, design, bank_rows, progress)
    if fresh.verdict != stored.verdict:
        return Check(name, False, f"the closed loop is {fresh.verdict}, not {stored.verdict}")
    if build.lacks_its_proof:
        return Check(name, False, f"the design is robust, but its closed loop is {_why(fresh)}")
    if fresh.set or stored.set:
        _check_same_set(stored.set, fresh.set, design)
    return Check(name, True, f"{_why(fresh)} again" + ", from the same set" * bool(fresh.set))


def _settling(build: Build, progress: Progress, name: str) -> Check:
    known = build.problem, build.designs[0], build.closed_loop, build.analysis.settling
    return Check(name, True, repeat_settling(*known, progress))


def _why(result: ClosedLoop) -> str:
    if example := result.counter_example:
        state = ", ".join(f"{value:.6g}" for value in example.state)
        under = f" under {example.plant}" * bool(example.plant)
        return f"refuted (a step from [{state}]{under} breaks {example.breaks})"
    return f"{result.verdict} ({result.reason})" if result.reason else result.verdict


def _check_same_set(
    stored: CertifiedSet | None, fresh: CertifiedSet | None, design: Design
) -> None:
    """A smaller set would not do, since the loop may leave it."""
    if stored and fresh and stored.A.shape[1] == fresh.A.shape[1]:
        spans = (design.partition.theta_max - design.partition.theta_min)[: fresh.A.shape[1]]

        def within(inner: CertifiedSet, outer: CertifiedSet) -> bool:
            leeway = tolerances.EDGE * abs(outer.A) @ spans
            return bool((Polytope(inner.A, inner.b).support(outer.A) <= outer.b + leeway).all())

        volumes = stored.volume or 0, fresh.volume or 0
        if within(stored, fresh) and within(fresh, stored) and np.isclose(*volumes, _DRIFT, 0):
            return
    raise CheckError("the stored certified set is not the one that is proved", "")
