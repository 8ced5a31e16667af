"""A tree's tables as strings of bits in words of 32, which empc_runtime.h takes apart."""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Ints
from empc.synth.fixed.words import signed_bits

_WORD = 32


@dataclass(frozen=True, eq=False)
class Packed:
    words: Ints
    layout: dict[str, int]  # macros, without their prefix


def packed_nodes(nodes: Ints) -> Packed | None:
    """None unless each fits one word."""
    if not len(nodes):
        return None
    bias = -int(nodes[:, 1:].min())
    bits = max(int(nodes[:, 1:].max() + bias).bit_length(), 1)
    plane_bits = _WORD - 2 * bits
    if max(int(nodes[:, 0].max()).bit_length(), 1) > plane_bits:
        return None
    words = _joined(nodes + np.array([0, bias, bias]), [plane_bits, bits, bits])
    return Packed(words, {"LINK_BITS": bits, "LINK_BIAS": bias})


def packed_rows(name: str, rows: Ints, shifts: Ints | None = None) -> Packed | None:
    """Rows (c, d) along the last axis, each with its shift. None if a gain takes a whole word."""
    gain, constant = signed_bits(rows[..., :-1]), signed_bits(rows[..., -1])
    if gain >= _WORD:
        return None
    # The C reads signed fields of up to 31 bits, and a longer one as such a field above a word.
    constant += constant == _WORD
    layout = {f"{name}_GAIN_BITS": gain, f"{name}_CONSTANT_BITS": constant}
    widths = [*[gain] * (rows.shape[-1] - 1), constant]
    if shifts is not None:
        widths.append(max(int(shifts.max()).bit_length(), 1))
        layout[f"{name}_SHIFT_BITS"] = widths[-1]
        rows = np.concatenate([rows, shifts[..., None]], axis=-1)
    return Packed(_joined(rows, widths), layout)


def _joined(fields: Ints, widths: list[int]) -> Ints:
    """The fields along the last axis as words, the lowest bits first."""
    words, at = np.zeros((*fields.shape[:-1], -(-sum(widths) // _WORD)), np.int64), 0
    for field, width in zip(np.moveaxis(fields, -1, 0), widths, strict=True):
        done = 0
        while done < width:
            index, offset = divmod(at + done, _WORD)
            count = min(width - done, _WORD - offset)
            words[..., index] |= (field >> done & (1 << count) - 1) << offset
            done += count
        at += width
    return words
