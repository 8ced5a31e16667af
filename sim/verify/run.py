"""The order of the checks."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from empc.sim.targets import Simulator, Target, run_lanes
from empc.sim.verify.checks import OnlineComparison, equals_model
from empc.sim.verify.result import Check, Verification
from empc.sim.verify.vectors import make_vectors
from empc.synth.certificate.assumptions import check_partition
from empc.synth.certificate.certify import certify
from empc.synth.design import Design
from empc.synth.errors import CheckError, InputError
from empc.synth.progress import Progress, silent
from empc.synth.tools import require_extra

_BACK_END_NAMES: dict[Target, str] = {"c": "the C firmware", "rtl": "the gateware"}
BACK_ENDS = tuple(_BACK_END_NAMES)
DEFAULT_SAMPLES = 4000

# Another machine's floating point may give a slightly different bound for the same tables.
_CERTIFICATE_DRIFT = 1e-6


def verify(
    design: Design,
    build_dir: Path,
    *,
    targets: Sequence[Target] = BACK_ENDS,
    simulator: Simulator = "verilator",
    samples: int = DEFAULT_SAMPLES,
    exact_leaves: int | Literal["all"] = 0,
    seed: int = 0,
    progress: Progress = silent,
) -> Verification:
    """Check the files in `build_dir` against the model, and the model against an online solver.

    `samples` random feasible words join the vectors that the trees call for. The certificate is
    audited in rational arithmetic on `exact_leaves` leaves. A failed check is part of the result;
    only bad input and missing tools raise.
    """
    _check_request(targets, samples, exact_leaves, seed)
    lanes, coverage = make_vectors(design, samples, seed, progress)

    def back_end(target: Target, name: str) -> Check:
        progress(f"running {_BACK_END_NAMES[target]}", 0, None)
        answers = run_lanes(
            target,
            design.controller,
            build_dir,
            lanes,
            simulator=simulator,
            stress=True,
            progress=progress,
        )
        return equals_model(name, design.controller, lanes, answers)

    checks = [
        _attempt(f"{_BACK_END_NAMES[target]} equals the model", partial(back_end, target))
        for target in dict.fromkeys(targets)
    ]
    progress("solving the QP online", 0, None)
    online = OnlineComparison.at(design, lanes)
    checks += [online.error_bound(), online.feasible_is_ok(), online.ok_is_within_band()]
    progress("recomputing the certificate", 0, None)
    checks.append(_attempt("the certificate holds for the tables", partial(_recertify, design)))
    if exact_leaves:
        audit = partial(_audit, design, exact_leaves, seed, progress)
        checks.append(_attempt("the certificate holds in exact arithmetic", audit))
    return Verification(tuple(checks), coverage)


def _check_request(
    targets: Sequence[Target], samples: int, exact_leaves: int | Literal["all"], seed: int
) -> None:
    for target in targets:
        if target not in BACK_ENDS:
            raise InputError(f"{target!r} is no back end", f"Choose from {', '.join(BACK_ENDS)}")
    leaves = 0 if exact_leaves == "all" else exact_leaves
    for key, number in {"samples": samples, "exact_leaves": leaves, "seed": seed}.items():
        if number < 0:
            raise InputError(f"{number} is negative", "Give 0 or more", key=key)
    if "rtl" in targets:
        require_extra("sim", "cocotb")
    if exact_leaves:
        require_extra("exact", "cdd")


def _attempt(name: str, check: Callable[[str], Check]) -> Check:
    """A `CheckError` fails this check and lets the others run."""
    try:
        return check(name)
    except CheckError as error:
        return Check(name, False, " ".join(str(error).split()))


def _recertify(design: Design, name: str) -> Check:
    stored = design.certificate
    check_partition(design.mpqp, design.partition, stored.tolerance)
    fresh = certify(design.partition, design.controller, design.precision)
    outputs = design.controller.outputs
    claims = [
        *zip(
            (f"error bound of {output.name}" for output in outputs),
            fresh.error_bound,
            stored.error_bound,
            strict=True,
        ),
        ("status band", fresh.status_band, stored.status_band),
    ]
    for claim, found, stated in claims:
        if not found <= stated * (1 + _CERTIFICATE_DRIFT):
            return Check(name, False, f"the {claim} comes to {found:.7g}, not {stated:.7g}")
    return Check(name, True, "the recomputed bounds are no worse than the stored ones")


def _audit(
    design: Design, leaves: int | Literal["all"], seed: int, progress: Progress, name: str
) -> Check:
    from empc.synth.certificate.exact import audit  # needs the `exact` extra

    result = audit(design, leaves, seed, progress)
    if result.failures:
        return Check(name, False, f"{result.failures[0]} ({len(result.failures):,} in all)")
    return Check(name, True, f"{result.programs:,} rational LPs on {result.leaves:,} leaves")
