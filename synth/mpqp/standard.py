"""An mpQP in the form that the kernels solve: scaled, whitened, and free of equalities."""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.base.errors import CheckError
from empc.base.numerics import null_space, solve_triangular
from empc.synth import tolerances
from empc.synth.kernels.rows import classes, fingerprints, mirrored, unit_rows
from empc.synth.mpqp.joint_lp import joint_maxima
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.ranges import empty_feasible_set

# Beyond this, whitening leaves too few digits for the laws to be trusted.
_MAX_CONDITION = 1e11
# With more variables, LPs over all of them cost more than they save.
_FEW_VARIABLES = 30
_CLEARANCE = 1e-6  # beside the size of a row


@dataclass(frozen=True, eq=False)
class StandardForm:
    """min ½|v|² subject to M v ≤ D (x, 1), for scaled parameters x within the rows `domain`.

    The rows of M have unit length. The outputs are `output_gain`·v + `output_shift`·(x, 1).
    """

    M: Floats
    D: Floats
    domain: Floats
    output_gain: Floats
    output_shift: Floats
    opposite: Ints | None  # if (v, x) → (−v, −x) maps the problem to itself, each row's image


def standard_form(qp: MpQP, theta_min: Floats, theta_max: Floats) -> StandardForm:
    """`qp` as a least-distance problem in v, by z = Tv − H⁻¹(f + Fθ) with T'HT = I.

    x is θ scaled so that the given range is [-1, 1]. Raises `CheckError` if H is ill-conditioned.
    """
    to_theta = np.column_stack([np.diag((theta_max - theta_min) / 2), (theta_max + theta_min) / 2])
    linear, right = qp.F @ to_theta, qp.B @ to_theta
    linear[:, -1] += qp.f
    right[:, -1] += qp.b

    gain = _whitening(qp.H)  # z = gain·v + shift·(x, 1)
    shift = -gain @ (gain.T @ linear)
    M, D, domain = _split_rows(qp.A @ gain, right - qp.A @ shift, abs(qp.A) @ abs(gain), right)

    equal = _images([M, D], [-M, -D]) >= 0
    if equal.any():
        # v = particular + free·w keeps the cost's form, because the two parts are orthogonal.
        particular = np.linalg.pinv(M[equal], tolerances.DEPENDENCE) @ D[equal]
        free = null_space(M[equal], tolerances.DEPENDENCE)
        terms = abs(D) + abs(particular).max()
        M, D, more = _split_rows(M @ free, D - M @ particular, np.ones_like(M), terms)
        gain, shift, domain = gain @ free, shift + gain @ particular, np.vstack([domain, more])

    # The cost's scale is arbitrary; this one makes v about 1. Rows that hardly involve v, or have
    # a huge bound in place of none, are far larger than the rest and must not set it.
    sizes = abs(D).max(axis=1)
    sizes = np.sort(sizes[sizes > 0])
    size = sizes[(len(sizes) - 1) // 10] if len(sizes) else 1.0
    D, gain = D / size, gain * size

    opposite = _images([M, D], [-M, mirrored(D)])
    symmetric = (
        (opposite >= 0).all()
        and (opposite[opposite] == np.arange(len(M))).all()
        and (_images([domain], [mirrored(domain)]) >= 0).all()
    )
    kept = _can_be_tight(M, D, domain)
    if symmetric:
        kept |= kept[opposite]
        opposite = (np.cumsum(kept) - 1)[opposite[kept]]
    outputs = len(qp.output_names)
    return StandardForm(
        M=np.ascontiguousarray(M[kept]),
        D=np.ascontiguousarray(D[kept]),
        domain=np.ascontiguousarray(domain),
        output_gain=gain[:outputs],
        output_shift=shift[:outputs],
        opposite=opposite if symmetric else None,
    )


def _can_be_tight(M: Floats, D: Floats, domain: Floats) -> Bools:
    """All rows but those that are proved to keep clear of every feasible (v, x).

    That is often true of half of them, and each would cost an LP in every region.
    """
    if not (M.size and M.shape[1] <= _FEW_VARIABLES):
        return np.ones(len(M), np.bool_)
    A, right = np.vstack([M, np.zeros((len(domain), M.shape[1]))]), np.vstack([D, mirrored(domain)])
    clear = D[:, -1] - _CLEARANCE * (1 + abs(D).sum(axis=1))
    bounds = joint_maxima(A, right, np.hstack([M, -D[:, :-1]]), clear)[0]
    # If there is no feasible point, all the rows are needed to tell.
    return np.asarray(~(bounds <= clear) | np.isneginf(bounds).any())


def _whitening(H: Floats) -> Floats:
    """T with T'HT = I."""
    units = 1 / np.sqrt(np.diag(H))
    balanced = H * np.outer(units, units)
    smallest, largest = np.linalg.eigvalsh(balanced)[[0, -1]]
    if not smallest * _MAX_CONDITION > largest:
        raise CheckError(f"the Hessian's condition number is over {_MAX_CONDITION:.0e}")
    factor = np.linalg.cholesky(balanced)
    return np.asarray(units[:, None] * solve_triangular(factor.T, np.eye(len(H))))


def _split_rows(
    M: Floats, D: Floats, M_terms: Floats, D_terms: Floats
) -> tuple[Floats, Floats, Floats]:
    """Distinct unit rows (M, D) that involve v, and the rows on x alone that cut the box.

    The `terms` are the sizes of what was summed in each row, to tell a zero from rounding noise.
    """
    norms = np.linalg.norm(M, axis=1)
    involved = norms > tolerances.CANCELLATION * abs(M_terms).max(axis=1, initial=0)
    plain = D[~involved]
    noise = tolerances.CANCELLATION * abs(D_terms[~involved]).max(axis=1)
    reach = abs(plain[:, :-1]).sum(axis=1)
    if (plain[:, -1] < -reach - noise).any():
        raise empty_feasible_set()
    domain = unit_rows(mirrored(plain[(plain[:, -1] < reach - noise) & (reach > noise)]))

    M, D = M[involved] / norms[involved, None], D[involved] / norms[involved, None]
    first = _images([M, D], [M, D]) == np.arange(len(M))
    domain = domain[classes(domain, tolerances.REDUNDANCY)[0]]
    return M[first], D[first], domain


def _images(rows: list[Floats], wanted: list[Floats]) -> Ints:
    """For each wanted row, the first of `rows` that equals it to rounding, or -1.

    Rows come in blocks of columns, each judged by its own size.
    """
    sizes = [abs(w) + 1e-2 * abs(w).max(axis=1, keepdims=True, initial=0) for w in wanted]
    have, want, allowed = map(np.hstack, (rows, wanted, sizes))
    allowed *= tolerances.CANCELLATION
    # One number per row rules out nearly all pairs.
    apart = abs(fingerprints(want)[:, None] - fingerprints(have))
    wish, row = np.nonzero(apart <= 2 * fingerprints(allowed)[:, None])
    is_close = (abs(want[wish] - have[row]) <= allowed[wish]).all(axis=1)
    first = np.full(len(want), len(have))
    np.minimum.at(first, wish[is_close], row[is_close])
    return np.where(first < len(have), first, -1)
