import json
import os
import re
import signal
import subprocess
import sys
import urllib.request

import psutil
import pytest

import wasn
from tests.harness import PATIENCE_S, wait_for
from wasn import extras
from wasn.cli.demo import demo
from wasn.errors import UsageError


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "tmp").mkdir()
    return tmp_path / "tmp"


def start(network, scratch, seconds):
    """The demo once it runs, and every process under it."""
    # The user's own token must not get in the way.
    process = network.start(
        "demo", "--seconds", seconds, env={"TMPDIR": str(scratch), "WASN_TOKEN": "of another array"}
    )
    process.wait_for_output(r"Subscribe: +\S+\n")
    return process, psutil.Process(process.pid).children(recursive=True)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_it_converges_measures_and_clears_up_after_ctrl_c(network, scratch):
    process, children = start(network, scratch, "inf")
    assert sorted(child.cmdline()[4] for child in children if "wasn.cli.child" in child.cmdline()) == [
        "dashboard",
        "fusion",
        *["node"] * 3,
    ]
    dashboard, endpoint = re.search(r"Dashboard: +(\S+)\n +Subscribe: +(\S+)", process.output).groups()
    with wasn.Subscriber(endpoint, "audio", timeout_s=PATIENCE_S) as blocks:
        aligned = 0
        while aligned < 10 * 16_000:
            audio = blocks.receive()
            aligned += audio.length * (sum(row.valid and row.state == "locked" for row in audio.channels) == 3)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{dashboard}api/overview") as page:
        assert len(json.load(page)["nodes"]) == 3

    assert process.stop(signal.SIGINT) == 0
    assert all(map(gone, children))
    assert list(scratch.iterdir()) == []
    assert "\x1b" not in process.output
    for name in ("pi-door", "pi-window"):
        true, estimated = re.findall(rf"{name} .* true (\S+) ppm +estimate (\S+)", process.output)[-1]
        assert float(estimated) == pytest.approx(float(true), abs=2)
        figures = re.search(rf"{name} +(\S+) s +(\S+) samples .*\) +(\S+) samples", process.output)
        span_s, raw, compensated = map(float, figures.groups())
        assert raw == pytest.approx(abs(float(true)) * 1e-6 * span_s * 16_000, abs=0.9)  # a block itself spans 0.7
        assert compensated < raw / 10


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_nothing_stays_behind(network, scratch, number):
    process, children = start(network, scratch, 1000)
    process.stop(number)
    wait_for(lambda: all(map(gone, children)), "the demo's processes to end")
    assert list(scratch.iterdir()) == []
    assert "Traceback" not in process.output


def test_the_folders_owner_ends_quietly_if_the_demo_is_gone_before_it_starts(scratch):
    command, pipe = [sys.executable, "-m", "wasn.demo.folder"], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, env=os.environ | {"TMPDIR": str(scratch)}
    ) as owner:
        owner.stdout.close()
        owner.stdin.close()
        assert owner.stderr.read() == b""
    assert list(scratch.iterdir()) == []


def test_a_daemon_that_dies_is_named(network, scratch):
    process, children = start(network, scratch, 1000)
    next(child for child in children if "pi-door" in child.cmdline()).kill()
    assert process.wait() == 1
    assert "'pi-door' has exited" in process.output
    assert all(map(gone, children))


def test_a_short_run_without_the_extra_says_both_and_succeeds(monkeypatch, capsys):
    monkeypatch.setattr(extras, "is_installed", lambda extra: False)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    demo(0.1)
    printed = capsys.readouterr().out
    assert "[dashboard]" in printed
    assert "too short" in printed
    assert "samples" not in printed


@pytest.mark.parametrize("seconds", [0, -1, float("nan")])
def test_a_senseless_length_is_refused(seconds):
    with pytest.raises(UsageError, match="--seconds"):
        demo(seconds)
