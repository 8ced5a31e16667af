import shutil

import pytest

from tests.support.commands import DOUBLE_INTEGRATOR, run


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The double integrator's build folder. Tests that change it take `copy`."""
    folder = tmp_path_factory.mktemp("built") / "a build"
    result = run("build", DOUBLE_INTEGRATOR, "-o", folder)
    assert result.exit_code == 0, result.output
    return folder


@pytest.fixture
def copy(built, tmp_path):
    return shutil.copytree(built, tmp_path / "copy")
