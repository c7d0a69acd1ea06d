"""Two machines on one cable: a network namespace and a home for each, so that nothing they announce reaches anyone."""

import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest


class Machine:
    def __init__(self, network, name, pid):
        self.home = network.folder / name
        self.home.mkdir()
        self.env = {"HOME": str(self.home), "WASN_KEYS": str(self.home / "keys")}
        self.prefix = ["nsenter", f"--target={pid}", "--user", "--net", "--preserve-credentials"]
        self.pid, self._network = pid, network

    def ip(self, *commands):
        subprocess.run([*self.prefix, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)

    def wasn(self, *arguments):
        return self._network.start(*arguments, env=self.env, prefix=self.prefix)

    def plug_in(self, microphones, source):
        """Makes one of PulseAudio's sources the default input."""
        self.env = microphones | self.env
        Path(self.home, ".asoundrc").write_text(f"pcm.!default {{ type pulse; device {source}; hint {{ show on }} }}\n")


@contextmanager
def two_machines(network):
    """At 10.77.0.1 and 10.77.0.2. Both have this machine's host name, as two fresh Pis would."""
    with ExitStack() as stack:

        def hold(*unshare):
            command = ["sh", "-c", 'exec "$@"', "sh", *unshare, "sh", "-ec", "ip link set lo up; echo; exec cat"]
            holder = stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
            if not holder.stdout.readline():
                pytest.skip("needs unshare, nsenter, ip and the right to make a network namespace")
            return holder.pid

        if os.name != "posix":
            pytest.skip("needs network namespaces")
        a = Machine(network, "a", hold("unshare", "--map-root-user", "--net"))
        b = Machine(network, "b", hold(*a.prefix, "unshare", "--net"))
        a.ip(f"link add wlan0 type veth peer name wlan0 netns {b.pid}")
        for number, machine in enumerate((a, b), 1):
            machine.ip(f"address add 10.77.0.{number}/24 dev wlan0", "link set wlan0 up")
        yield a, b
