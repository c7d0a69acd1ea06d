import subprocess
import sys

import pytest

PROGRAM = """
import signal, time
from wasn import service
service.STOP_S = service.HURRY_S = 0.2
with service.Service(patient={patient}) as running:
    signal.raise_signal(signal.SIGINT)
    {inside}
{after}
"""
AGAIN = "time.sleep(0.15); signal.raise_signal(signal.SIGINT); assert running.hurried"


@pytest.mark.parametrize(
    ("patient", "inside", "after", "status"),
    [
        (False, "time.sleep(60)", "", 1),
        (False, "pass", "time.sleep(60)", 0),
        (True, "time.sleep(0.4); assert running.stopping and not running.hurried", "", 0),
        (True, f"{AGAIN}; time.sleep(60)", "", 1),
    ],
)
def test_only_a_command_that_finished_exits_0(patient, inside, after, status):
    program = PROGRAM.format(patient=patient, inside=inside, after=after)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=50, check=False)
    assert (done.returncode, "gave up the rest" in done.stderr) == (status, bool(status))
