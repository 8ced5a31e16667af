"""Checks the claims of an empc build, in exact arithmetic and with nothing of empc.

    python check.py [BUILD FOLDER]

It reads the tables from the C, the claims from report.json, and the problem from model.json, whose
numbers are taken as exact. witness.gz only says where to look: a wrong witness can make a true
claim fail, but never a false one pass. The exit code is 0 if no claim fails.

Terms. The input words q are scaled to x = q / limit, in the box [-1, 1]^n. A *row* r is an affine
function of x in integers, the constant last, and stands for r(x) >= 0. A *piece* is the part of the
box in which some rows hold. Each claim comes down to pieces that are empty. The witness shows that
with weights >= 0 whose sum of the rows is negative on the whole box (Farkas' lemma).
"""

import gzip
import hashlib
import json
import math
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise, product
from operator import floordiv, mul
from pathlib import Path
from typing import Any, NamedTuple

try:
    from gmpy2 import mpz as long_integer
except ImportError:  # it only saves time
    long_integer = int

FORMAT = 1  # of model.json and the witness
ROW_BITS = 96  # to which a row is rounded outwards
UNIT = 1 << 128  # a *level* is an affine function in output steps, times this
GRID = 1 << 48  # the ends of a bounding box are multiples of 1 / GRID
OK = 0  # the status
PARTS = "gain", "constant", "shift"  # of a table of rows

Row = tuple[int, ...]
Line = list[int]  # an affine function, as a row is
Exact = list[Fraction]
Basis = frozenset[int]
Solution = tuple[int, list[Line]]  # a positive denominator, and numerators
Json = dict[str, Any]


class NotShownError(ValueError):
    """A claim is false, or the witness does not show it."""


class LeftOutError(Exception):
    """This checker cannot decide a claim of this kind."""


def require(condition: object, failure: str) -> None:
    if not condition:
        raise NotShownError(failure)


def leave_out_if(condition: object, reason: str) -> None:
    if condition:
        raise LeftOutError(reason)


def dot(a: Iterable[Any], b: Iterable[Any]) -> Any:
    return sum(map(mul, a, b))


def combined(weights: Sequence[Any], rows: Sequence[Sequence[Any]]) -> list[Any]:
    return [dot(weights, column) for column in zip(*rows, strict=True)]


def negated(f: Sequence[Any]) -> list[Any]:
    return [-a for a in f]


def plus(f: Sequence[Any], constant: Any) -> list[Any]:
    return [*f[:-1], f[-1] + constant]


def highest(f: Sequence[Any]) -> Any:
    return sum(map(abs, f[:-1])) + f[-1]  # on the whole box


def integers(values: Sequence[Fraction]) -> Line:
    common = math.lcm(*(value.denominator for value in values))  # one positive factor for all
    return [value.numerator * (common // value.denominator) for value in values]


def row_of(f: Sequence[int]) -> Row:
    """A row of ROW_BITS that holds wherever f >= 0."""
    if (excess := max(map(abs, f)).bit_length() - ROW_BITS) <= 0:
        return tuple(int(a) << -excess for a in f)
    return tuple(plus([int(a >> excess) for a in f], len(f)))


def level_above(f: Sequence[Any], denominator: Any = 1) -> Line:
    """A level that is at least f / denominator on the box."""
    return plus([int(a * UNIT // denominator) for a in f], len(f))


def solve(table: list[Line], last: int = 1) -> Solution | None:
    """Solve for each column after a symmetric matrix; None unless that is positive definite."""
    for k in range(len(table)):  # without fractions (Bareiss 1968); `last` is the pivot before
        pivot, *own = table[k]
        if pivot <= 0:
            return None
        for i, (first, *row) in enumerate(table):
            pairs = zip(row, own, strict=True)
            table[i] = own if i == k else [(pivot * a - first * b) // last for a, b in pairs]
        last = pivot
    return last, table


class Witness:
    """Each answer is a line of hexadecimal numbers. Nothing that it says is believed."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._answers = ([int(text, 16) for text in line.split()] for line in lines)

    def weights(self, rows: list[Row], is_needed: bool) -> list[tuple[int, int]]:
        """Pairs (a row's number, its weight) that show the piece to be empty; or none."""
        return list(zip(numbers := iter(next(self._answers, [])), numbers, strict=False))

    def ceiling(self, rows: list[Row], f: Sequence[int]) -> int:
        """A little more than f ever is in the piece."""
        digits, shift = next(self._answers, [])
        return digits << min(shift, sum(map(abs, f)).bit_length())


class Piece(NamedTuple):
    """It lies within (`middle` ± `half`) / GRID, whose last entries stand for the constant 1."""

    witness: Witness
    rows: list[Row]
    middle: list[int]
    half: list[int]

    def cut(self, *rows: Row) -> "Piece":
        return Piece(self.witness, [*self.rows, *rows], self.middle, self.half)

    def reach(self, f: Sequence[int]) -> int:
        return int(dot(f, self.middle) + dot(map(abs, f), self.half))  # GRID·max f on the box

    def is_empty(self, is_needed: bool = False) -> bool:
        pairs = self.witness.weights(self.rows, is_needed)
        weights, rows = [weight for _, weight in pairs], [self.rows[k] for k, _ in pairs]
        return min(weights, default=-1) >= 0 and bool(highest(combined(weights, rows)) < 0)

    def misses(self, f: Sequence[int], is_needed: bool = False) -> bool:
        """True only if f < 0 in the whole piece."""
        return self.reach(f) < 0 or self.cut(row_of(f)).is_empty(is_needed)

    def ceiling(self, f: Sequence[int]) -> int:
        """At least what f is anywhere in the piece."""
        guess, sure = self.witness.ceiling(self.rows, f), self.reach(f) // GRID + 1
        return guess if guess < sure and self.misses(plus(f, -guess)) else sure

    def boxed(self) -> "Piece":
        """With a tight bounding box, which replaces the rows that it implies."""
        axes = [[GRID * (i == k) for i in range(len(self.half))] for k in range(len(self.half) - 1)]
        ends = [(self.ceiling(axis), self.ceiling(negated(axis))) for axis in axes]
        middle = [*((up - down) // 2 for up, down in ends), GRID]
        half = [*(max(up + down, 0) // 2 + 1 for up, down in ends), 0]
        box, faces = Piece(self.witness, [], middle, half), []
        for axis, (up, down) in zip(axes, ends, strict=True):
            faces += [row_of(plus(negated(axis), up)), row_of(plus(axis, down))]
        return box.cut(*faces, *(row for row in self.rows if box.reach(negated(row)) >= 0))


class Scale(NamedTuple):
    middle: Fraction
    half: Fraction  # the words ±limit stand for middle ± half
    step: Fraction


def scale_of(word: Json, limit: int) -> Scale:
    low, high = Fraction(word["min"]), Fraction(word["max"])
    scale = Scale((high + low) / 2, (high - low) / 2, (high - low) / 2 / limit)
    offset, half = Fraction(word["offset"]), Fraction(word["lsb"]) * limit
    off = abs(offset - scale.middle) + abs(half - scale.half)
    require(low < high and off < max(-low, high) / 2**48, f"{word['name']} has a wrong scale")
    return scale


class Level(NamedTuple):
    top: Line  # an output word is the floor of `top` / UNIT,
    drop: int  # and so at least (`top` − `drop`) / UNIT


class Tables:
    """What the C holds. For a tree, the code around these tables computes as follows.

    If the word on the mirror axis is negative, all words are negated, and later the outputs. From a
    root, each node goes to its second link if its plane has c·q + d >= 0, else to its first. A
    negative link k ends at the law or status ~k. An output is (c·q + d) >> shift with its law's
    row. Its rate limits, which read the words as they came, and then ±`most` clamp it.
    """

    def __init__(self, source: str, header: str) -> None:
        source = source.partition('#include "empc_runtime.h"')[0]
        self.types = {new: old for old, new in re.findall(r"typedef (\w+) empc_(\w+);", source)}
        self.arrays, self.defines = Json(), Json()
        pattern = r"static const (u?int\w+) empc_(\w+)((?:\[\d+\])+) = (\{[^;]*);"
        for kind, name, sizes, text in re.findall(pattern, source):
            array = json.loads(re.sub(r",\s*}|}", "]", text).replace("{", "["))
            require(name not in self.types and sizes == shape(array), f"empc_{name} is misdeclared")
            self.types[name], self.arrays[name] = kind, array
        for name, text in re.findall(r"#\s*define\s+EMPC_(\w+)(.*)", source):
            number = re.fullmatch(r"(?:INT32_C)?\(?(0|-?[1-9]\d*)\)?", text.strip())
            self.defines[name] = int(number[1]) if number else text
        pattern = r"#define \w+_(PARAMETERS|INPUT_LIMIT|OUTPUT_LIMIT) (?:INT32_C\()?([1-9]\d*)"
        self.size, self.limit, self.most = (int(n) for _, n in re.findall(pattern, header)[:3])
        self.is_tree = "LAW_ROOT" in self.defines
        self.unpack(self.arrays, self.defines)
        # By the mirror's sign, each plane's rows below and above. A sum below is at most −1.
        both = {s: [self.in_x(row, s) for row in self.rows("plane")] for s in (1, -1)}
        self.sides = {s: [(row_of(plus(negated(f), -1)), row_of(f)) for f in both[s]] for s in both}

    def unpack(self, arrays: Json, defines: Json) -> None:
        if bits := defines.get("LINK_BITS"):
            nodes = fields(arrays["nodes"], [32 - 2 * bits, bits, bits])
            arrays["node_planes"] = [plane for plane, *_ in nodes]
            arrays["node_links"] = [[k - defines["LINK_BIAS"] for k in ks] for _, *ks in nodes]
        for stem in (s for s in ("plane", "law") if f"{s}_gain_bits".upper() in defines):
            c, d, shift = (defines.get(f"{stem}_{part}_bits".upper(), 0) for part in PARTS)
            widths = [*[-c] * self.size, -d, shift]
            for part, at in zip(PARTS, [slice(-2), -2, -1][: 3 if shift else 2], strict=False):
                arrays[f"{stem}_{part}s"] = fields(arrays[f"{stem}s"], widths, at)

    def require_blocks(self, nodes: Line, links: list[Line]) -> None:
        """A PC tests a block's planes at once. Their signs must lead where the walk would go."""
        planes = [[*row[:-1], *[0] * (self.size % 2), row[-1]] for row in self.rows("plane")]
        starts = {1: self.defines["LAW_ROOT"], 2: self.defines["STATUS_ROOT"]}
        idle, *blocks = zip(*self.of("block")[:2], self.arrays["block_exits"], strict=True)
        for block, (pairs, ends, exits) in enumerate(blocks, 1):
            gains, lanes = [[pair[k : k + 2] for pair in pairs] for k in range(0, 16, 2)], []
            for own, left, right in zip(gains, *ends, strict=True):
                sums = [self.in_x(flat([own[i::2], abs(d)])) for i, d in enumerate((left, right))]
                lanes.append(row := flat([own, left - right]))
                is_plane = row in planes and max(map(highest, sums)) < 2**31
                require(is_plane or not any(flat(sums)), f"block {block} has a wrong plane")
            for pattern in range(256):
                link, taken = starts[block], exits[pattern]
                while link >= 0 and (row := planes[nodes[link]]) in lanes:
                    link = links[link][~pattern >> lanes.index(row) & 1]
                is_next = taken > 0 and starts.setdefault(taken, link) == link != starts[block]
                is_end = taken == link - self.defines["NODE_COUNT"] < 0
                require(is_next or is_end, f"block {block} has a wrong exit")
        require(not any(flat([*idle])) and max(starts) == len(blocks), "a block is missing")

    def of(self, stem: str) -> list[Any]:
        return [self.arrays.get(f"{stem}_{kind}s", []) for kind in PARTS]

    def rows(self, stem: str) -> list[Line]:
        gains, constants, _ = map(flat, self.of(stem))  # each row is (c, d), whatever the shape
        if stem == "rate":
            return [[gains[k // 2], d] for k, d in enumerate(constants)]
        n = len(gains) // max(len(constants), 1)
        return [[*gains[k * n : (k + 1) * n], d] for k, d in enumerate(constants)]

    def in_x(self, row: Sequence[int], sign: int = 1) -> Line:
        return [*(sign * self.limit * c for c in row[:-1]), row[-1]]

    def leaves(self, piece: Piece, tree: str) -> Iterator[tuple[int, int, Piece]]:
        """(a leaf's value, the mirror's sign, a part), for parts that hold the words of `piece`."""
        root, axis = self.defines[f"{tree}_ROOT"], self.defines.get("MIRROR_AXIS")
        pending = [(root, 1, piece)]
        if axis is not None:
            word = self.in_x([int(k == axis) for k in range(self.size + 1)])
            halves = {1: row_of(word), -1: row_of(plus(negated(word), -1))}
            pending = [(root, s, piece.cut(r)) for s, r in halves.items() if not piece.misses(r)]
        planes, links = self.arrays["node_planes"], self.arrays["node_links"]
        while pending:
            link, sign, part = pending.pop()
            if link < 0:
                yield ~link, sign, part
                continue
            sides = self.sides[sign][planes[link]]
            if (missed := next((k for k in (0, 1) if part.reach(sides[k]) < 0), None)) is None:
                missed = next((k for k in (0, 1) if part.cut(sides[k]).is_empty()), None)
            pending += [(links[link][k], sign, part.cut(sides[k])) for k in (0, 1) if k != missed]

    def level(self, row: Sequence[int], shift: int, sign: int = 1) -> Level:
        """−floor(y / s) is floor((s − 1 − y) / s), which takes care of the mirror."""
        f = self.in_x(row) if sign > 0 else plus(negated(self.in_x(row, sign)), (1 << shift) - 1)
        return Level([a * (UNIT >> shift) for a in f], UNIT - (UNIT >> shift))

    def clamps(self, j: int) -> list[list[Level]]:
        """For output j, the lower and upper end of each clamp, in their order."""
        clamps = [[self.level([0] * self.size + [end], 0) for end in (-self.most, self.most)]]
        if "rate_gains" in self.arrays:
            gain, ends, shift = (table[j] for table in self.of("rate"))
            gains = [gain * (k == self.defines["PREVIOUS_OUTPUT"] + j) for k in range(self.size)]
            require(ends[0] <= ends[1], "a lower rate limit exceeds the upper")
            clamps.insert(0, [self.level([*gains, end], shift) for end in ends])
        return clamps

    def outputs(self, piece: Piece, law: int, sign: int, j: int) -> list[tuple[Piece, Level]]:
        """Parts that make up `piece`, each with output j there. Floors and clamps commute."""
        gains, constant, shift = (table[law][j] for table in self.of("law"))
        parts = [(piece, self.level([*gains, constant], shift, sign))]
        for low, high in self.clamps(j):
            before, parts = parts, []
            for part, level in before:
                for end, side in ((low, 1), (high, -1)):
                    beyond = combined([side, -side], [end.top, level.top])
                    if any(beyond) and not part.misses(beyond):
                        parts.append((part.cut(row_of(beyond)), end))
                        part = part.cut(row_of(negated(beyond)))
                parts.append((part, level))
        return parts

    def all_outputs(self, piece: Piece, law: int, sign: int) -> list[tuple[Piece, list[Level]]]:
        parts: list[tuple[Piece, list[Level]]] = [(piece, [])]
        for j in range(len(self.of("law")[2][0])):
            parts = [(c, [*ls, n]) for p, ls in parts for c, n in self.outputs(p, law, sign, j)]
        return parts

    def keeps(self, f: Exact, gains: Exact) -> bool:
        """Whether the clamps alone make f + gains·(output words) <= 0. It may be exactly 0."""
        ends = [highest(f) + self.most * sum(map(abs, gains))]
        used = [(gain, self.clamps(j)) for j, gain in enumerate(gains) if gain]
        if ends[0] > 0 and len(used) == 1:
            [(gain, [(low, high), *_])] = used
            end = high.top if gain > 0 else plus(low.top, -low.drop)
            # An output keeps its rate limit, unless the far end of its range overrules that.
            ends = [highest(combined([1, gain / UNIT], [f, end]))]
            ends.append(highest(f) - self.most * abs(gain))
        return bool(max(ends) <= 0)

    def memories(self, in_pages: bool) -> dict[str, list[Line]]:
        """A tree's tables as the Verilog lays them out. The fallback follows the laws."""
        count, laws = len(self.arrays["law_shifts"][0]), []
        for stem in ("law", "fallback"):
            each = zip(self.rows(stem), flat(self.of(stem)[2]), strict=True)
            laws += (own := [[*row, shift] for row, shift in each])
        if "MIRROR_AXIS" in self.defines:
            laws += [[*row, (1 << shift) - 1 - d, shift] for *row, d, shift in own]
        links = [[~(~k * count) if k < 0 else k for k in ks] for ks in self.arrays["node_links"]]
        planes, rows = self.arrays["node_planes"], {"planes": self.rows("plane"), "laws": laws}
        if not in_pages:
            return rows | {"links": links, "node_planes": [[plane] for plane in planes]}
        # The nodes are sorted by plane. For each 8, the index has the first plane and the steps.
        order = sorted(range(len(links)), key=planes.__getitem__)
        place = {old: new for new, old in enumerate(order)}
        modulus = 1 << (len(links) - min(flat(links)) - 1).bit_length()
        found = {"links": [[place.get(k, k) % modulus for k in links[old]] for old in order]}
        runs = [[planes[old] for old in order[k : k + 8]] for k in range(0, len(order), 8)]
        steps = [sum(b - a << k for k, (a, b) in enumerate(pairwise(run))) for run in runs]
        found["plane_index"] = [[run[0] % 256, s] for run, s in zip(runs, steps, strict=True)]
        for name, table in rows.items():  # in a page, each column loses the zeros that it ends in
            for k in range(0, len(table), 256):
                columns = zip(*(page := table[k : k + 256]), strict=True)
                units = [(g := math.gcd(*column)) & -g or 1 for column in columns]
                found[f"{name}{k // 256}"] = [[*map(floordiv, row, units)] for row in page]
        return found


def flat(array: Any) -> Line:
    return [a for part in array for a in flat(part)] if isinstance(array, list) else [array]


def shape(array: Any) -> str:
    return f"[{len(array)}]{shape(array[0])}" if isinstance(array, list) else ""


def fields(words: Any, widths: Line, at: Any = slice(None)) -> Any:
    """Of each row of 32-bit words, the lowest bits first. A field of negative width is signed."""
    if isinstance(words[0], list):
        return [fields(row, widths, at) for row in words]
    rest, found = sum(word << 32 * k for k, word in enumerate(words)), []
    for bits in widths:
        rest, field = divmod(rest, 1 << abs(bits))
        found.append(field - (field >> ~bits << -bits if bits < 0 else 0))
    require(not rest, "a packed row has bits to spare that are not 0")
    return found[at]


def packed(table: list[Line]) -> Line:
    """Each row as one number. A column is as wide as its entries need, and the first is lowest."""
    words, at = [0] * len(table), 0
    for column in zip(*table, strict=True):
        bits = max(max(max(column), ~min(column), 0).bit_length() + (min(column) < 0), 1)
        words = [word | (a % (1 << bits)) << at for word, a in zip(words, column, strict=True)]
        at += bits
    return words


def fits(values: Iterable[int], c_type: str) -> bool:
    bits = int(re.findall(r"\d+", c_type)[0])
    least = 0 if c_type.startswith("u") else -(1 << bits - 1)
    return all(least <= value < least + (1 << bits) for value in values)


class Region(NamedTuple):
    """In `piece`, the optimum z is `law`·(x, 1) / `denominator`, as far as its rows are exact."""

    piece: Piece
    law: list[Line]
    denominator: int
    facets: list[Line]  # beyond each, no z is feasible


class ExactQp:
    """min z'Hz / 2 + z'F·(x, 1) subject to Az <= C·(x, 1), condensed from the model."""

    def __init__(self, model: Json, scales: list[Scale]) -> None:
        width = (size := len(model["variables"])) + len(scales) + 1
        unit = [[Fraction(i == k) for i in range(width)] for k in range(width)]
        known = dict(zip(model["variables"], unit, strict=False)) | {"1": unit[-1]}
        for name, own, scale in zip(model["parameters"], unit[size:-1], scales, strict=True):
            known[name] = combined([scale.half, scale.middle], [own, unit[-1]])

        def expanded(terms: Json) -> Exact:
            """A variable whose weight is null is declared to have no effect on this sum."""
            weights = [Fraction(0), *(Fraction(weight or 0) for weight in terms.values())]
            total = combined(weights, [unit[0], *(known[name] for name in terms)])
            kept = [terms.get(name, 1) is not None for name in model["variables"]]
            return [*map(mul, total, kept), *total[size:]]

        for name, terms in model["prediction"].items():
            known[name] = expanded(terms)
        gradient = [[Fraction(0)] * width for _ in range(size)]
        for cost in model["costs"]:
            signals, W = [expanded(terms) for terms in cost["signals"]], cost["weight"]
            for i, signal in enumerate(signals):
                both = [Fraction(W[i][j]) + Fraction(W[j][i]) for j in range(len(W))]
                weighted = combined(both, signals)
                for k in filter(signal.__getitem__, range(size)):
                    gradient[k] = combined([1, signal[k]], [gradient[k], weighted])
        entries = [long_integer(a) for a in integers([a for row in gradient for a in row])]
        rows = [[*map(long_integer, integers(expanded(f)))] for f in model["at_most_zero"]]
        self.A, self.C = [row[:size] for row in rows], [negated(row[size:]) for row in rows]
        table = [entries[k * width :][:width] + [a[k] for a in self.A] for k in range(size)]
        if not (found := solve(table)):
            raise NotShownError("the cost is not strictly convex")
        # Times the determinant, these take (x, 1, multipliers) to −z and to the slacks.
        (self.determinant, self.effects), self.width = found, width - size
        pairs = zip(self.A, (c + [0] * len(rows) for c in self.C), strict=True)
        self.slacks = [combined([self.determinant, *a], [c, *self.effects]) for a, c in pairs]

    def multipliers(self, basis: Basis, entering: int | None = None) -> Solution | None:
        """None if the normals of `basis` are dependent. With `entering`, their shares in that."""
        columns, table = [self.width + i for i in sorted(basis)], []
        for row in (self.slacks[i] for i in sorted(basis)):
            right = negated(row[: self.width]) if entering is None else [row[self.width + entering]]
            table.append([row[k] for k in columns] + right)
        return solve(table, self.determinant) if len(basis) <= len(self.effects) else None

    def conditions(self, basis: Basis, solution: Solution) -> tuple[list[Line], list[Line]]:
        """z, and each constraint's multiplier or slack. Where those are >= 0, z is the optimum."""
        (den, multipliers), n, z = solution, self.width, []
        for row in self.effects:
            weights = [den, *(row[n + i] for i in sorted(basis))]
            z.append([-a // self.determinant for a in combined(weights, [row[:n], *multipliers])])
        active, pairs = dict(zip(sorted(basis), multipliers, strict=True)), enumerate(self.A)
        return z, [active.get(i) or combined([den, *negated(a)], [self.C[i], *z]) for i, a in pairs]

    def exchanges(self, basis: Basis, entering: int) -> list[Basis]:
        """If `entering` depends on `basis`, the bases in which it replaces another constraint."""
        shares = zip(sorted(basis), (self.multipliers(basis, entering) or (1, []))[1], strict=True)
        # If there are none, its slack is a sum of slacks, so no feasible point makes that negative.
        return [basis ^ {leaving, entering} for leaving, (share,) in shares if share > 0]

    def optimal_basis(self, point: list[int]) -> Basis:
        basis: Basis = frozenset()  # by the criss-cross method (Klafszky and Terlaky 1989)
        while found := self.multipliers(basis):
            values = [dot(row, point) for row in self.conditions(basis, found)[1]]
            if (i := next((i for i, value in enumerate(values) if value < 0), None)) is None:
                return basis
            later = [basis ^ {i}] if self.multipliers(basis ^ {i}) else self.exchanges(basis, i)
            require(later, "the centre is not feasible")
            basis = later[0]
        raise AssertionError

    def regions(self, box: Piece, centre: list[int]) -> Iterator[Region]:
        """Regions that cover the feasible set, which is the box cut by their facets.

        Follow the optimum along a line from the centre. The basis changes only where one of its
        conditions is zero: that constraint leaves, enters, replaces another, or ends the feasible
        set (Best 1996; ties fall to a small perturbation that only loosens constraints). All such
        changes are tried here, unless the condition is shown to be positive in the whole region.
        """
        is_regular, pending = dict[Basis, bool](), list[tuple[Basis, Solution]]()

        def visit(basis: Basis) -> bool:
            if basis not in is_regular and (found := self.multipliers(basis)):
                is_regular[basis] = True
                pending.append((basis, found))
            return is_regular.setdefault(basis, False)

        visit(self.optimal_basis(centre))
        while pending:
            basis, found = pending.pop()
            z, conditions = self.conditions(basis, found)
            rows = [row_of(f) for f in conditions]
            if (whole := box.cut(*(row for row in rows if highest(negated(row)) >= 0))).is_empty():
                continue
            whole, facets = whole.boxed(), []
            tight = [i for i, f in enumerate(conditions) if not whole.misses(row_of(negated(f)))]
            for i in tight:
                if not visit(basis ^ {i}):
                    later = [visit(other) for other in self.exchanges(basis, i)]
                    facets += [conditions[i]] * (not later and any(conditions[i]))
            yield Region(whole._replace(rows=[rows[i] for i in tight]), z, found[0], facets)


class Step:
    """The state s steps to As + Bu + Ew + drift. Its word is within `error` of it.

    The entries after the first `states` are signals from outside, which are words themselves.
    """

    def __init__(self, plant: Json, region: Json, inputs: list[Scale], outputs: list[Scale]):
        def exact(value: Any) -> Any:
            return [exact(part) for part in value] if isinstance(value, list) else Fraction(value)

        self.plant = {key: exact(value) for key, value in plant.items()}
        self.set = list(zip(exact(region["A"]), exact(region["b"]), strict=True))
        self.inputs, self.outputs, self.states = inputs, outputs, plant.get("states", len(inputs))
        self.error = [abs(e) + s.step / 2 for e, s in zip(self.plant["noise"], inputs, strict=True)]
        self.error[self.states :] = [Fraction(0)] * (len(inputs) - self.states)
        self.kept = [(a, b) for a, b in self.set if any(a[: self.states])]
        for a, b in self.set:  # A row on signals alone is assumed, unless the controller sets one.
            free = plant.get("changing" if any(a[: self.states]) else "computed", [])
            is_kept = not any(a[k] for k in free) or highest(self.in_x(a, -b)) <= 0
            require(is_kept, "a change of a signal may leave the set")

    def in_x(self, a: Exact, constant: Fraction, stretch: int = 1) -> Exact:
        """a·s + constant, where s = middle + `stretch`·half·x."""
        gains = [stretch * gain * scale.half for gain, scale in zip(a, self.inputs, strict=True)]
        return [*gains, dot(a, (scale.middle for scale in self.inputs)) + constant]

    def domain(self, box: Piece, point: Exact) -> Piece:
        """A piece that holds the word of each state in the set, of which `point` is one.

        None is out of range. As the set is convex, it is enough to look within twice the range.
        """
        offsets = [abs(s - k.middle) - k.half for s, k in zip(point, self.inputs, strict=True)]
        require(max(offsets + [dot(a, point) - b for a, b in self.set]) <= 0, "a point is outside")
        twice = box.cut(*(row_of(integers(self.in_x(negated(a), b, 2))) for a, b in self.set))
        for k, sign in product(range(len(point)), (1, -1)):
            _, half, step = self.inputs[k]
            beyond = [2 * sign * half * (i == k) for i in range(len(point))]
            is_within = twice.misses(integers([*beyond, self.error[k] - half - step]), True)
            require(is_within, "a state of the set may be measured out of range")
        widened = [self.in_x(negated(a), b + dot(map(abs, a), self.error)) for a, b in self.set]
        return box.cut(*(row_of(integers(f)) for f in widened)).boxed()

    def requirements(self) -> Iterator[tuple[Exact, Exact]]:
        """Pairs (f, gains), of which f(x) + gains·(output words) must be at most 0.

        The next state is in the set and meets its constraints. Those with an input hold now.
        """
        plant, n = self.plant, len(self.inputs)
        rows = list(zip(plant["G"], plant["g"], strict=True))
        steps = [(row[:n], row[n:], -bound) for row, bound in rows if any(row[n:])]
        for a, bound in [*self.kept, *((row[:n], b) for row, b in rows if not any(row[n:]))]:
            effects = zip(combined(a, plant["E"]), plant["w_min"], plant["w_max"], strict=True)
            worst = sum(max(effect * low, effect * high) for effect, low, high in effects)
            constant = worst + dot(a, plant["drift"]) - bound
            steps.append((combined(a, plant["A"]), combined(a, plant["B"]), constant))
        for a, b, constant in steps:
            constant += dot(map(abs, a), self.error) + dot(b, (s.middle for s in self.outputs))
            yield self.in_x(a, constant), [g * s.step for g, s in zip(b, self.outputs, strict=True)]


class Checker:
    """Each method in CLAIMS returns what it has shown, or raises an error that says why not."""

    def __init__(self, folder: Path, model: Json, witness: Witness) -> None:
        self.model, self.report = model, json.loads((folder / "report.json").read_bytes())
        self.folder, texts = folder, [(folder / f).read_text("utf-8") for f in model["files"]]
        source, header, self.verilog = (re.sub(r"(?s)/\*.*?\*/|//[^\n]*", " ", t) for t in texts)
        self.tables = tables = Tables(source, header)
        self.inputs = [scale_of(word, tables.limit) for word in self.report["parameters"]]
        self.outputs = [scale_of(word, tables.most) for word in self.report["outputs"]]
        self.box = Piece(witness, [], [0] * tables.size + [GRID], [GRID] * tables.size + [0])
        self.centre = integers([*map(Fraction, model["centre"]), Fraction(1)])
        self.on_region: Callable[[int], None] = lambda count: None

    def c_tables(self) -> str:
        tables, defines, saved = self.tables, self.tables.defines, self.model["tables"]
        found = {name for name in tables.arrays if not re.match("nodes|planes|laws|block_", name)}
        for name in sorted(found | saved.keys() - {"rows", "terms"}):  # the first release has none
            require(tables.arrays.get(name) == saved.get(name), f"empc_{name} differs")
        for name, value in self.model["defines"].items():
            require(defines.get(name) == value, f"EMPC_{name} differs")
        limits = [(1 << self.report["word_bits"][side] - 1) - 1 for side in ("input", "output")]
        require([tables.limit, tables.most] == limits, "a word's limit differs")
        m, n = len(self.outputs), len(self.inputs)
        is_same = not tables.is_tree or shape(saved["law_gains"][0]) == f"[{m}][{n}]"
        require(is_same and tables.size == n, "the signals differ")
        links, depths = tables.arrays["node_links"] * tables.is_tree, dict[int, int]()
        for node in reversed(range(len(links))):  # a cycle counts as too deep
            depths[node] = 1 + max(0 if k < 0 else depths.get(k, 2**30) for k in links[node])
        for tree in ("LAW", "STATUS"):
            most = min(defines.get(f"{tree}_DEPTH") or defines.get("DEPTH") or 0, len(links))
            require(depths.get(defines.get(f"{tree}_ROOT", -1), 0) <= most, "a walk may stop short")
        if "NODE_COUNT" in defines:
            tables.require_blocks(tables.arrays["node_planes"], links)
        return f"{len(flat([*saved.values()])):,} words"

    def verilog_tables(self) -> str:
        leave_out_if(not self.tables.is_tree, "it reads only a tree's, and this is a max-min law")
        memories = self.tables.memories("plane_index" in self.verilog)
        for name, table in memories.items():
            words = [*packed(table), 0][: max(len(table), 2)]
            tops = re.findall(rf"reg \[(\d+):0\] {name} \[{len(words) - 1}:0\];", self.verilog)
            require(len(tops) == 1, f"the memory {name} is misdeclared")
            bits, lines = int(tops[0]) + 1, re.findall(rf"\b{name}\s*\[[^;]*=[^;]*", self.verilog)
            found = [re.sub(r"'h0*(?=\w)", "'h", line) for line in lines]
            is_same = len(found) == len(words) and max(words).bit_length() <= bits
            for k, (line, word) in enumerate(zip(found, words, strict=False)):  # hex, or decimal
                is_same &= line in [f"{name}[{k}] = {bits}'{n}" for n in (f"h{word:x}", f"d{word}")]
            require(is_same, f"the memory {name} differs")
        return f"{sum(map(len, memories.values())):,} lines of memory"

    def overflow(self) -> str:
        tables, types, widest = self.tables, self.tables.types, 0
        largest = tables.defines.get("LARGEST_COORDINATE", tables.limit)
        words = {"word": -tables.limit} | ({} if tables.is_tree else {"coordinate": -largest})
        for name, array in (tables.arrays | words).items():
            require(fits(flat(array), types.get(name, "int64")), f"empc_{name} exceeds its type")
        for stem in ("plane", "law", "coordinate", "row", "fallback", "rate"):
            limit = largest if stem == "row" else tables.limit
            is_stage = stem in ("fallback", "rate")
            kind = types.get("stage_sum" if is_stage else f"{stem}_sum", types["sum"])
            for *gains, constant in tables.rows(stem):
                total = sum(products := [abs(gain) * limit for gain in gains]) + abs(constant)
                holds = fits([-1, *products], types.get(f"{stem}_product", kind))
                require(holds and fits([-1, total], kind), f"empc_{stem}_gains can overflow")
                widest = max(widest, (total.bit_length() + 1) * (not is_stage))
            shifts = [(1 << min(shift, 64)) - 1 for shift in flat(tables.of(stem)[2])]
            require(fits(shifts, kind), "a shift is too long")
        require(widest <= self.report["word_bits"]["accumulator"], f"a sum needs {widest} bits")
        for first, end, constant, shift, _ in tables.arrays.get("rows", []):
            total = sum(abs(gain) * limit for _, gain, limit in tables.arrays["terms"][first:end])
            require(shift < 64 and total + abs(constant) < 2**63, "the input stage can overflow")
        for c, d, shift, *_ in tables.arrays.get("converters", []):
            require(shift < 64 and abs(c) * tables.most + abs(d) < 2**63, "a count can overflow")
        return f"the law's sums fit {widest} bits, for any input"

    def require_tree(self, bound_at_word: bool = False) -> None:
        leave_out_if(not self.tables.is_tree, "it follows only a tree, and this is a max-min law")
        leave_out_if(self.report.get("schedule"), "it takes one problem, and this is a bank")
        is_steep = not self.report.get("bound_at_word", True)
        leave_out_if(bound_at_word and is_steep, "the law is steep, so its bound is near the word")

    @cached_property
    def regions(self) -> list[Region]:
        self.require_tree()
        require(len(self.centre) == len(self.box.half), "the centre has another size")
        qp, found = ExactQp(self.model, self.inputs), []
        for region in qp.regions(self.box, self.centre):
            found.append(region._replace(law=region.law[: len(self.outputs)]))
            self.on_region(len(found))
        return found

    @cached_property
    def facets(self) -> list[Line]:
        """Those of the feasible set, each once. The centre is strictly inside them."""
        every = (f for region in self.regions for f in region.facets)
        distinct = {tuple(int(a) // common for a in f) for f in every if (common := math.gcd(*f))}
        is_inside = all(dot(f, self.centre) > 0 for f in distinct)
        require(is_inside and max(map(abs, self.centre)) == self.centre[-1], "a point is outside")
        return sorted(map(list, distinct))

    @cached_property
    def feasible(self) -> Piece:
        return self.box.cut(*map(row_of, self.facets)).boxed()

    def grown(self, facet: Line) -> Line:
        """That of the feasible set, scaled about its centre as far as the status band allows."""
        centre = [Fraction(c, self.centre[-1]) for c in self.centre]
        each = zip(self.feasible.middle, self.feasible.half, centre, strict=True)
        reach = max(abs(middle - c * GRID) + half for middle, half, c in each) / GRID
        growth, exact = 2 * Fraction(self.report["status_band"]) / reach, [*map(int, facet)]
        return integers(plus([*map(Fraction, exact)], growth * dot(exact, centre)))

    def require_ok(self, piece: Piece, failure: str) -> None:
        for status, _, part in self.tables.leaves(piece, "STATUS"):
            require(status == OK or part.is_empty(is_needed=True), failure)

    def feasible_is_ok(self) -> str:
        self.require_ok(self.feasible, "a feasible word may be refused")
        return f"{len(self.regions):,} exact regions cover a set of {len(self.facets):,} facets"

    def ok_is_near(self) -> str:
        beyond = [row_of(negated(self.grown(facet))) for facet in self.facets]
        for status, _, part in self.tables.leaves(self.box, "STATUS"):
            if status == OK and beyond and (boxed := part.boxed()):
                require(all(boxed.misses(row, True) for row in beyond), "one may lie further off")
        return f"within {self.report['status_band']:.3g} of each parameter's range"

    def optimum(self, region: Region, j: int) -> tuple[Line, int]:
        """Output j in steps, as numerators and their denominator."""
        middle, _, step = self.outputs[j]
        gain, offset, common = integers([1 / step, middle / step, Fraction(1)])
        law = plus([gain * a for a in region.law[j]], -offset * region.denominator)
        return law, common * region.denominator

    def compare(self, piece: Piece, j: int, below: Line, above: Line) -> None:
        """Output j is within its bound of all values from the level −`below` to `above`."""
        word = self.report["outputs"][j]
        bound = Fraction(word["error_bound"]) * UNIT // self.outputs[j].step
        for law, sign, leaf in self.tables.leaves(piece, "LAW"):
            for part, (top, drop) in self.tables.outputs(leaf, law, sign, j):
                errors = combined([1, 1], [top, below]), plus(combined([1, -1], [above, top]), drop)
                is_close = all(part.misses(plus(error, -bound), True) for error in errors)
                require(is_close, f"{word['name']} may be further off, under law {law}")

    def error_inside(self) -> str:
        self.require_tree(bound_at_word=True)
        for (count, region), j in product(enumerate(self.regions), range(len(self.outputs))):
            law, over = self.optimum(region, j)
            self.compare(region.piece, j, *(level_above(g, over) for g in (negated(law), law)))
            self.on_region(count)
        return ", ".join(f"{w['name']} {w['error_bound']:.3g}" for w in self.report["outputs"])

    def error_in_band(self) -> str:
        self.require_tree(bound_at_word=True)
        slack, band = self.report.get("input_slack", 0), self.report["status_band"]
        if not self.facets:
            return "there are none"
        leave_out_if(not slack, "this build claims nothing of them")
        leave_out_if(slack > band, "this build's claim is of points further off than the band")
        require(slack == band, "the input slack is less than the band")
        for count, region in enumerate(self.regions):
            for facet in region.facets:
                self.compare_beyond(region, facet)
            self.on_region(count)
        return f"at a feasible point within {slack:.3g} of each parameter's range"

    def compare_beyond(self, region: Region, facet: Line) -> None:
        """An ok word x beyond the facet F goes by p, where its line to the centre c meets F."""
        # With t = −F(x)/F(c), x − p = t·(p − c). So an affine g has g(p) = g(x) − t·(g(p) − g(c)).
        centre, inside = self.centre, dot(facet, self.centre)
        cone = [combined([inside, -dot(row, centre)], [row, facet]) for row in region.piece.rows]
        outside = self.box.cut(*map(row_of, [*cone, negated(facet), self.grown(facet)])).boxed()
        face = region.piece.cut(row_of(negated(facet)))
        for j in range(len(self.outputs)):
            (law, denominator), ends = self.optimum(region, j), []
            for g in (negated(law), law):
                least = -face.ceiling(level_above(negated(g), denominator))
                rise = least * denominator * centre[-1] - UNIT * dot(g, centre)
                at_most = combined([UNIT * inside, rise], [g, facet])
                ends.append(level_above(at_most, UNIT * inside * denominator))
            self.compare(outside, j, *ends)

    def closed_loop(self) -> str:
        """The plant may be any mixture of the model's, since each requirement is affine in it."""
        claim, own = self.report["closed_loop"] or {}, self.model["closed_loop"]
        verdict = claim.get("verdict")
        is_same = verdict == own["verdict"] and claim.get("holds", False) == (verdict == "proved")
        require(is_same, "report.json has another verdict than the saved controller")
        self.require_tree()
        leave_out_if(verdict != "proved", "this build does not claim it")
        loops = [Step(plant, claim["set"], self.inputs, self.outputs) for plant in own["plants"]]
        require(all(loop.error == loops[0].error for loop in loops), "the plants' noises differ")
        domain = loops[0].domain(self.box, [*map(Fraction, own["point"])])
        self.require_ok(domain, "a state of the set may be refused")
        needs = [f for loop in loops for f in loop.requirements() if not self.tables.keeps(*f)]
        # Rounding a gain down takes off less than `most`.
        slack = len(self.outputs) * self.tables.most
        levels = [(plus(level_above(f), slack), [b * UNIT // 1 for b in g]) for f, g in needs]
        for law, sign, leaf in self.tables.leaves(domain, "LAW"):
            for part, outputs in self.tables.all_outputs(leaf.boxed(), law, sign):
                tops, drops = zip(*outputs, strict=True)
                for f, gains in levels:
                    dropped = dot((max(-gain, 0) for gain in gains), drops)
                    excess = plus(combined([UNIT, *gains], [f, *tops]), dropped)
                    require(part.misses(excess, True), f"a step may be unsafe, under law {law}")
        return f"from the set of {len(claim['set']['b']):,} facets, for {len(loops)} plant(s)"

    def as_written(self) -> str:
        """No proof, but it covers what the proofs assume or leave out."""
        for key, stated in self.model.get("report", {}).items():
            require(self.report.get(key) == stated, f"{key} in report.json has changed")
        leave_out_if(not (hashes := self.model.get("sha256", {})), "the folder has no hashes")
        for name, wanted in hashes.items():
            found = hashlib.sha256((self.folder / name).read_bytes()).hexdigest()
            require(found == wanted, f"{name} has changed")
        return f"{len(hashes)} hashes match"

    CLAIMS = (
        ("the C has the saved tables", c_tables),
        ("the Verilog has the C's tables", verilog_tables),
        ("no sum overflows", overflow),
        ("every feasible word is ok", feasible_is_ok),
        ("every ok word is within the status band", ok_is_near),
        ("the error bound holds at every feasible word", error_inside),
        ("the error bound holds at the other ok words", error_in_band),
        ("the closed loop keeps its set, its constraints and the status ok", closed_loop),
        ("the claims and the code around the tables are as empc wrote them", as_written),
    )

    def results(self) -> Iterator[tuple[str, str, str]]:
        """For each claim: "pass", "FAIL" or "left out", its name, and a line on it."""
        for name, check in self.CLAIMS:
            try:
                yield "pass", name, check(self)
            except NotShownError as failure:
                yield "FAIL", name, str(failure)
                return  # later claims rest on earlier ones
            except LeftOutError as reason:
                yield "left out", name, str(reason)
        if self.model["closed_loop"].get("periphery"):
            yield "left out", "the observer's and converters' errors", "model.json has their bounds"
        if (self.report.get("settling") or {}).get("verdict") == "proved":
            yield "left out", "the loop settles", "only `empc verify` repeats that proof"


_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)
DAMAGE = (OSError, EOFError, zlib.error, *_MALFORMED)


def main(folder: Path) -> int:
    states = []
    try:
        model = json.loads((folder / "check" / "model.json").read_bytes())
        require(model["format"] == FORMAT, f"model.json is not of format {FORMAT}")
        with gzip.open(folder / "check" / "witness.gz", "rt", encoding="ascii") as lines:
            for state, name, detail in Checker(folder, model, Witness(lines)).results():
                print(f"{state}  {name}: {detail}", flush=True)
                states.append(state)
    except DAMAGE as error:
        print(f"FAIL  a file is missing or damaged: {error}. `empc check` writes those in check/.")
        return 1
    return int("FAIL" in states)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[1]))
