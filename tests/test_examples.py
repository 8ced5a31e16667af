import pytest

from tests.support.browser import Visit, open_report
from tests.support.commands import run
from tests.support.paths import EXAMPLES


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_example_builds_verifies_simulates_and_reports(name, tmp_path):
    problem, folder = tmp_path / "problem.toml", tmp_path / "build"
    for command in (
        ["init", name, "-o", problem],
        ["build", problem, "-o", folder],
        ["verify", folder, "--on", "c", "--on", "rtl", "--samples", 500],
        ["simulate", folder],
    ):
        result = run(*command)
        assert result.exit_code == 0, result.output
    assert open_report(folder / "report.html") == Visit(errors=[], requests=[])
