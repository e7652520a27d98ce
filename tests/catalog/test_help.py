import subprocess

import pytest

from worker.demo.service import ROOFTRACE, neutral_environment


@pytest.mark.parametrize("command", [[], ["export"], ["detect"]])
def test_h_is_help(rooftrace, command):
    assert rooftrace(*command, "-h").output == rooftrace(*command, "--help").output
    assert rooftrace(*command, "-h").exit_code == 0


def test_a_shell_can_complete_an_option():
    asked = {"_ROOFTRACE_COMPLETE": "complete_bash", "COMP_CWORD": "2"}
    env = neutral_environment() | asked | {"COMP_WORDS": "rooftrace export --min"}
    assert subprocess.check_output([ROOFTRACE], env=env, text=True).split() == ["--min-confidence"]
