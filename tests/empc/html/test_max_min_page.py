import numpy as np
import pytest
from selenium.webdriver.support.select import Select

from empc.cli.summary import summary
from empc.html import render
from empc.html.figures import function_sizes
from empc.store import report
from empc.synth.fixed.words import Status
from tests.empc.html.test_browser import QUIET, TYPE_IN, settle, show
from tests.support.browser import activity, chromium
from tests.support.with_max_min import with_max_min


@pytest.fixture(scope="module")
def browser():
    with chromium() as session:
        yield session


@pytest.fixture(autouse=True)
def without_back_ends(monkeypatch):
    """Random tables need not suit any board."""
    monkeypatch.setattr("empc.hdl.export.latency_cycles", lambda _: 1)
    for rows in ("fpga_rows", "mcu_rows"):
        monkeypatch.setattr(render, rows, lambda *_: [])


@pytest.mark.parametrize(
    ("shape", "coordinates"), [("two outputs", None), ("mirrored, with a stage", 2), ("bank", 3)]
)
def test_the_page_answers_as_the_integer_controller(browser, tmp_path, shape, coordinates):
    build = with_max_min(shape, coordinates)
    show(build, browser, tmp_path)
    controller = build.design.controller
    low, high = np.array([(word.min, word.max) for word in controller.parameters]).T
    theta = low + np.random.default_rng(0).uniform(-0.02, 1.02, (200, len(low))) * (high - low)
    shown = browser.execute_script(TYPE_IN, theta.tolist())
    outputs, status = controller.evaluate(theta)
    assert [row[-1] for row in shown] == [str(Status(code)) for code in status]
    assert len(set(status)) == 3
    assert np.array([row[:-1] for row in shown], float) == pytest.approx(outputs, rel=6e-9)
    Select(browser.find_element("id", "paint")).select_by_visible_text("gain")
    settle(browser)
    assert activity(browser) == QUIET
    assert f"at most {controller.worst_rows} rows" in browser.find_element("id", "tree").text


def test_the_functions_add_up_to_the_report():
    build = with_max_min("two outputs", 1)
    figures, sizes = report.make_report(build), function_sizes(build.design.controller)
    keys = ("leaves", "terms", "entries", "worst_rows")
    totals = {key: sum(getattr(size, key) for size in sizes) for key in keys}
    assert (figures["form"], figures["max_min"]) == ("max-min", {"coordinates": 1} | totals)
    assert f"{totals['terms']} terms, {totals['entries']} entries" in "\n".join(summary(figures))
