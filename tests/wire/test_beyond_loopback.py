import subprocess
import sys
from pathlib import Path

import pytest

NAMESPACE = ["unshare", "--map-root-user", "--net"]
SET_UP = """
ip link set lo up
ip link add wlan0 type veth peer name wlan1
ip address add 10.77.0.1/24 dev wlan0
ip link set wlan0 up
ip link set wlan1 up
"""


@pytest.mark.posix("network namespaces")
def test_in_a_network_of_its_own():
    """Runs isolated_network.py where its ports and its announcements can reach nobody."""
    if subprocess.run(["sh", "-c", '"$@"', "sh", *NAMESPACE, "sh", "-ec", SET_UP], capture_output=True).returncode:
        pytest.skip("needs unshare, ip and the right to make a network namespace")
    inner = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        Path(__file__).with_name("isolated_network.py"),
    ]
    result = subprocess.run(
        [*NAMESPACE, "sh", "-ec", SET_UP + 'exec "$@"', "sh", *inner], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
