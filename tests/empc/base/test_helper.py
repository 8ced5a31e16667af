import os
import sys
import time

import pytest

from empc.base.helper import Helper
from empc.base.tools import run_tool

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the process")


def only_in(process):
    if os.getpid() != process:
        os._exit(1)
    return "done"


def test_the_job_runs_elsewhere_and_the_process_is_gone_after_it():
    with Helper.started(lambda: None) as helper, helper.running(os.getpid) as result:
        process = result()
    assert process != os.getpid()
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)


@pytest.mark.parametrize("prepare", [None, lambda: None, lambda: 1 / 0])
def test_the_command_does_what_the_helper_cannot(prepare):
    with Helper.started(prepare) as helper, helper.running(only_in, os.getpid()) as result:
        assert result() == "done"


def test_an_error_of_the_job_reaches_the_command():
    with Helper.started(lambda: None) as helper, helper.running(int, "x") as result:
        with pytest.raises(ValueError, match="invalid literal"):
            result()


def test_a_tool_ends_with_its_helper(tmp_path):
    def prepare():
        run_tool(["sh", "-c", "echo $$ > draft; mv draft id; exec sleep 60"], cwd=tmp_path)

    with Helper.started(prepare):
        while not (tmp_path / "id").exists():
            time.sleep(0.01)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "id").read_text()), 0)
