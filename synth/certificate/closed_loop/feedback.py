"""How well the running controller turns its outputs into the words of the past outputs."""

from fractions import Fraction

import numpy as np

from empc.base.arrays import Floats
from empc.synth.fixed.controller import Shell


def feedback_error(controller: Shell) -> Floats:
    """For each parameter, how much more than half a step the input stage can put it off.

    The stage's gain is rounded, so between two ranges it may miss the nearest word. An output's
    converter is left to the loop's noise.
    """
    errors, limit = np.zeros(len(controller.parameters)), controller.output_limit
    if not (stage := controller.input_stage):
        return errors
    reads = stage.gains[: stage.parameter_count, len(stage.measurements) :][:, : stage.past]
    for k, place in np.argwhere(reads).tolist():
        output = controller.outputs[j := place % len(controller.outputs)]
        if controller.actuators[j] != output:
            continue
        word, unit = controller.parameters[k], Fraction(1, 2 ** int(stage.shifts[k]))
        slope = int(stage.gains[k].sum()) * unit - Fraction(output.lsb) / Fraction(word.lsb)
        start = (Fraction(output.offset) - Fraction(word.offset)) / Fraction(word.lsb)
        # The shift drops between 0 and 1 − `unit`.
        middle = int(stage.constants[k]) * unit - (1 - unit) / 2 - start
        excess = abs(slope) * limit + abs(middle) - unit / 2
        # Within one range, the exact value is a multiple of 1/`limit`, which is odd: never a tie.
        is_nearest = (word.min, word.max) == (output.min, output.max) and 2 * limit * excess < 1
        errors[k] = 0 if is_nearest else max(float(excess), 0) * word.lsb
    return errors
