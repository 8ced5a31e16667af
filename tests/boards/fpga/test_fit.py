import re
import subprocess
import sys
from dataclasses import replace

import pytest

from empc.base.errors import InputError
from empc.boards.fpga.catalog import FPGA_BOARDS, fpga_board
from empc.boards.fpga.fit import fit_board, refusal
from empc.hdl.architecture import Architecture
from tests.support.random_tables import random_controller

ICEBREAKER, ULX3S = FPGA_BOARDS["icebreaker"], FPGA_BOARDS["ulx3s-85f"]


@pytest.mark.parametrize(
    ("parameters", "law_bits", "input_bits", "passes", "dsps"),
    [
        (4, 16, 16, 1, 4),
        (4, 17, 16, 1, 4),  # the upper limbs have two bits, which is work for logic
        (4, 20, 16, 1, 8),
        (6, 20, 16, 2, 6),
        (5, 30, 24, 3, 7),
    ],
)
def test_the_fewest_passes_that_fit_eight_narrow_multipliers_are_chosen(
    parameters, law_bits, input_bits, passes, dsps
):
    controller = random_controller(
        0, parameters, outputs=1, depth=4, input_bits=input_bits, plane_bits=12, law_bits=law_bits
    )
    fit = fit_board(controller, ICEBREAKER)
    assert (fit.fits, fit.architecture.passes, fit.needs.dsps) == (True, passes, dsps)


def test_latency_buys_levels_only_where_there_is_room():
    controller = random_controller(0, parameters=4, outputs=1, depth=8, plane_bits=16, law_bits=16)
    small, quick = (fit_board(controller, ULX3S, optimize=goal) for goal in ("size", "latency"))
    assert small.architecture.levels == 1 < quick.architecture.levels
    assert quick.latency_cycles < small.latency_cycles
    assert fit_board(controller, ICEBREAKER, optimize="latency").architecture.levels == 1


def test_a_pipeline_shares_multipliers_until_it_fits():
    controller = random_controller(0, parameters=4, outputs=1, depth=5, law_bits=18)
    fit = fit_board(controller, FPGA_BOARDS["ulx3s-25f"], kind="pipelined")
    assert (fit.fits, fit.interval_cycles, fit.needs.dsps) == (True, 2, (5 + 4 + 1) * 2)


def test_a_refusal_gives_needs_haves_and_remedies():
    controller = random_controller(0, parameters=4, outputs=1, depth=11)
    fit = fit_board(controller, ICEBREAKER)
    assert not fit.fits
    needs = f"{fit.needs.brams} RAM blocks where the board has 30"
    assert re.search(rf"{needs}.*precision\.tolerance.*ulx3s-85f", str(refusal(controller, fit)))


def test_a_table_for_which_no_ram_block_is_left_is_built_from_logic():
    controller = random_controller(0, parameters=4, outputs=1, depth=8, plane_bits=16, law_bits=16)
    roomy = fit_board(controller, ICEBREAKER)
    chip = replace(ICEBREAKER.chip, brams=roomy.needs.brams - 1, luts=20_000)
    tight = fit_board(controller, replace(ICEBREAKER, chip=chip))
    assert tight.fits and len(tight.in_logic) == 1 and not roomy.in_logic
    assert tight.needs.luts > roomy.needs.luts
    assert not fit_board(
        controller, replace(ICEBREAKER, chip=replace(chip, luts=roomy.needs.luts))
    ).fits


def test_a_choice_of_the_users_is_refused_and_not_changed():
    controller = random_controller(0, parameters=6, outputs=1, depth=3)
    fit = fit_board(controller, ICEBREAKER, passes=1)
    assert re.search(
        "12 DSP blocks where the board has 8.*--passes 2", str(refusal(controller, fit))
    )


def test_an_unknown_board_lists_the_known_ones():
    with pytest.raises(InputError, match=r"'ulx3s'.*ulx3s-85f"):
        fpga_board("ulx3s")


def test_a_stored_architecture_still_reads():
    stored = {
        "kind": "pipelined",
        "levels": 1,
        "passes": 2,
        "multiplier_bits": 18,
        "constant_latency": True,
    }
    assert Architecture.model_validate(stored).model_dump() == stored


def test_fitting_needs_no_extra():
    code = "import sys, empc.boards.fpga.fit; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert not re.search("amaranth_boards|yowasp|cocotb", loaded)
