"""Fills in the page. Jinja escapes every value, and the scripts treat names as text."""

from collections.abc import Mapping
from typing import Any

from jinja2 import PackageLoader

from empc.base.templates import template_environment
from empc.base.wording import rounded_up
from empc.build import Build
from empc.build.statements import (
    claims,
    loss_sentence,
    settling_sentences,
    stage_sentence,
    switching_sentence,
)
from empc.html.boards import BoardRow, fpga_rows, mcu_rows
from empc.html.figures import function_sizes, gains, tree_depths
from empc.html.payload import slice_payload
from empc.html.runs import closed_loop_runs


def render_report(build: Build, report: Mapping[str, Any]) -> str:
    """`report` is what report.json holds. Equal builds give equal pages: no time is shown."""
    return Page(build).render(report, fpga_rows(build, report.get("boards", {})))


class Page:
    """What the page shows of the build itself, which can be worked out before the report."""

    def __init__(self, build: Build) -> None:
        self._controller = controller = build.controller
        self._parts = {
            "problem": build.problem,
            "controller": controller,
            "is_unproved": build.lacks_its_proof,
            "gains": gains(build),
            "trees": tree_depths(controller),
            "functions": function_sizes(controller),
            "runs": closed_loop_runs(build),
            "slices": slice_payload(build),
        }

    def render(self, report: Mapping[str, Any], fpgas: list[BoardRow]) -> str:
        templates = template_environment(
            loader=PackageLoader("empc.html", "page"),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters |= {"up": rounded_up, "n": "{:,}".format, "g": "{:.4g}".format}
        templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        return templates.get_template("report.html.jinja").render(
            self._parts,
            report=report,
            claims=claims(report),
            loop_loss=loss_sentence(report),
            settling=settling_sentences(report),
            output_stage=stage_sentence(report),
            switching=switching_sentence(report.get("schedule") or {}),
            fpgas=fpgas,
            mcus=mcu_rows(self._controller, report.get("boards", {})),
        )
