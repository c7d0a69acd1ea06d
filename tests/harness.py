"""Real `wasn` processes on loopback, for tests and benchmarks. Everything waits for a condition, never for a time."""

import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path
from signal import SIGINT, SIGTERM

import numpy as np
import psutil
import soundfile

from wasn.wire import topics
from wasn.wire.connection import connect_subscriber
from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import Keyring

PATIENCE_S = 60  # for a machine that is busy with much else
WINDOWS = sys.platform == "win32"
# On Windows, Ctrl+C goes to all processes of a console. So each gets its own, which this script joins.
OWN_CONSOLE = {"creationflags": subprocess.CREATE_NO_WINDOW} if WINDOWS else {}
PRESS_CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
kernel.AttachConsole(int(sys.argv[1])) or sys.exit(1)
kernel.SetConsoleCtrlHandler(None, True)
kernel.GenerateConsoleCtrlEvent(0, 0) or sys.exit(2)
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_for(condition, what="the condition", timeout_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.02)
    return value


def write_wav(path, samples, rate=16_000):
    """`[sample]` or `[channel, sample]`, in single precision."""
    soundfile.write(path, np.asarray(samples).T, rate, subtype="FLOAT")
    return path


def send_signal(popen, number):
    """On Windows, SIGINT and SIGTERM are both Ctrl+C, and the process must have been started with `OWN_CONSOLE`."""
    if not WINDOWS or number not in (SIGINT, SIGTERM):
        popen.send_signal(number)
    elif popen.poll() is None:
        status = subprocess.call([sys.executable, "-S", "-c", PRESS_CTRL_C, str(popen.pid)], **OWN_CONSOLE)
        assert status == 0 or popen.poll() is not None


class Process:
    """`wasn ARGUMENTS`, with stdout and stderr together in `log`."""

    def __init__(self, arguments, log, env=None, prefix=()):
        self.log = log
        command = [*prefix, sys.executable, "-m", "wasn", *map(str, arguments)]
        with log.open("wb") as file:
            self.popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=os.environ | (env or {}), **OWN_CONSOLE
            )
        self.pid = self.popen.pid

    @property
    def output(self):
        return self.log.read_text("utf-8", "replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def wait_for_output(self, pattern):
        wait_for(lambda: not self.running or re.search(pattern, self.output), f"{pattern!r} in {self.log}")
        match = re.search(pattern, self.output)
        assert match, f"ended without {pattern!r}:\n{self.output}"
        return match

    def wait(self, timeout_s=PATIENCE_S):
        return self.popen.wait(timeout_s)

    def signal(self, number):
        send_signal(self.popen, number)

    def freeze(self):
        self._interpreter().suspend()

    def thaw(self):
        self._interpreter().resume()

    def _interpreter(self):
        """On Windows, a virtual environment's python.exe only starts the real one."""
        process = psutil.Process(self.pid)
        if WINDOWS and sys.prefix != sys.base_prefix:
            return next(child for child in process.children() if child.name().startswith("python"))
        return process

    def stop(self, number=SIGTERM):
        """Its exit status."""
        self.signal(number)
        return self.wait()

    def kill(self):
        self.popen.kill()
        self.wait()


class Tap:
    """A bare subscriber, which keeps what it has read in `seen`."""

    def __init__(self, endpoint, wanted):
        self.connection = connect_subscriber(endpoint, wanted)
        self.seen = []

    def read(self, timeout_s=0.1):
        if (parts := self.connection.receive(timeout_s)) is None:
            return None
        self.seen.append(topics.decode(parts))
        return self.seen[-1]

    def until(self, kind, condition=lambda message: True, timeout_s=PATIENCE_S):
        """The next message of this class that meets the condition."""
        deadline = time.monotonic() + timeout_s
        while not (isinstance(message := self.read(), kind) and condition(message)):
            assert time.monotonic() < deadline, f"no such {kind.__name__}; the last: {self.all(kind)[-1:]}"
        return message

    def until_node(self, name, condition):
        """The node's next entry in `drift/` that meets the condition."""

        def found(drift):
            return next((node for node in drift.nodes if node.name == name and condition(node)), None)

        return found(self.until(topics.Drift, found))

    def all(self, kind):
        return [message for message in self.seen if isinstance(message, kind)]


class Network:
    """A fusion's two endpoints and all that is started around them. Leaving the `with` kills what still runs."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.keys = self.folder / "keys"
        self.listen = self.publish = "tcp://127.0.0.1:0"  # until the first fusion has bound them
        self._processes, self._taps = [], []

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        for process in self._processes:
            process.kill()
            if kind or "PYTEST_CURRENT_TEST" in os.environ:  # pytest shows it if the test fails
                print(process.output, end="", file=sys.stderr)
        for tap in self._taps:
            tap.connection.close()

    def start(self, *arguments, **options):
        log = self.folder / f"{len(self._processes)}-{arguments[0]}.log"
        self._processes.append(Process(arguments, log, **options))
        return self._processes[-1]

    def fusion(self, *flags, **options):
        """Returns once it listens. A second one takes the ports of the first."""
        if "PYTEST_CURRENT_TEST" not in os.environ:  # a benchmark must not leave a memory in the user's own folder
            os.environ["LOCALAPPDATA" if WINDOWS else "XDG_STATE_HOME"] = str(self.folder)
        fusion = self.start("fusion", "--listen", self.listen, "--publish", self.publish, *flags, **options)
        self.listen, self.publish = fusion.wait_for_output(r"nodes on (\S+)\npublishing on (\S+)\n").groups()
        return fusion

    def node(self, name, *flags, fusion=None, **options):
        return self.start("node", "--name", name, "--fusion", fusion or self.listen, *flags, **options)

    def play(self, name, samples, *flags, rate=16_000, **options):
        """A node that plays `[sample]` or `[channel, sample]`."""
        path = write_wav(self.folder / f"{len(self._processes)}-{name}.wav", samples, rate)
        return self.node(name, "--file", path, *flags, **options)

    def invite(self, name):
        """The environment in which a node has a token for this name. The fusion needs `--keys network.keys`."""
        keyring = Keyring(self.keys)
        token = keyring.new_token(name, "node", Endpoint.parse(self.listen, 0))
        keyring.admit(token)
        return {"WASN_TOKEN": token.reveal()}

    def link(self, name, *flags):
        """The link from `wasn invite NAME --browser`. The fusion needs `--web` and `--keys network.keys`."""
        invite = self.start("invite", name, "--browser", "--keys", self.keys, *flags)
        assert invite.wait() == 0, invite.output
        return re.search(r"https://\S+", invite.output)[0]

    def tap(self, *wanted, endpoint=None):
        self._taps.append(Tap(endpoint or self.publish, wanted))
        return self._taps[-1]


def lag_samples(reference, other):
    """How much later `other` is: the correlation's peak, refined by the slope of the phase."""
    window = np.hanning(len(reference))
    cross = np.fft.rfft(other * window) * np.fft.rfft(reference * window).conj()
    radians = 2 * np.pi * np.fft.rfftfreq(len(reference))
    correlation = np.fft.irfft(cross / np.sqrt(np.abs(cross) + 1e-20), len(reference))
    lag = (correlation.argmax() + len(reference) // 2) % len(reference) - len(reference) // 2
    rest = np.angle(cross * np.exp(1j * radians * lag))
    return lag - np.sum(np.abs(cross) * radians * rest) / np.sum(np.abs(cross) * radians**2)


def joined_audio(blocks, node):
    """A node's first channel in these blocks, which follow each other, and whether each sample is valid."""
    samples, valid = [], []
    for block, following in zip(blocks, [*blocks[1:], None], strict=True):
        assert following is None or following.sample == block.sample + block.samples.shape[1]
        row = next((row for row, channel in enumerate(block.channels) if channel.node == node), None)
        samples.append(np.zeros(block.samples.shape[1]) if row is None else block.samples[row])
        valid.append(np.full(block.samples.shape[1], row is not None and block.channels[row].valid))
    return np.concatenate(samples), np.concatenate(valid)
