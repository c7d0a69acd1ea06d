"""Real processes on loopback."""

import signal
import socket
import time

import numpy as np
import pytest
import zmq
from scipy.signal import get_window

from tests.harness import free_endpoint, joined_audio, wait_for
from tests.relay import Relay
from wasn.wire import topics
from wasn.wire.topics import Audio, Drift, Event, Frame

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, 32_000).astype(np.float32)

# Loaded by Python at its start: every wall clock follows the offset in a file.
STEPPING_CLOCK = """
import os, pathlib, time
real = time.time_ns
time.time_ns = lambda: real() + int(pathlib.Path(os.environ["WALL_OFFSET"]).read_text()) * 10**9
time.time = lambda: time.time_ns() / 1e9
"""


def has(name):
    return lambda message: any(row.node == name and row.valid for row in message.channels)


def test_a_file_comes_out_as_frames_of_its_very_samples_and_its_node_ends(network):
    network.fusion()
    tap = network.tap(topics.STFT, topics.SSTFT, topics.AUDIO, topics.DRIFT, topics.EVENT)
    assert tap.until(Drift).reference is None
    start_s = time.time() + 1
    sound = np.stack([np.tile(NOISE, 2), np.tile(NOISE[::-1], 2)])
    assert network.play("a", sound, "--start-at", start_s).wait() == 0
    tap.until(Event, lambda event: event.kind == "leave")
    frames = [frame for frame in tap.all(Frame) if frame.topic == "stft"]
    assert np.all(np.diff([frame.seq for frame in frames]) == 1)
    frame = [frame for frame in frames if has("a")(frame)][-8]
    expected = np.fft.rfft(get_window(frame.window, frame.size) * sound[:, frame.sample : frame.sample + frame.size])
    assert np.abs(frame.spectra - expected).max() < 1e-4
    assert frame.time_ns / 1e9 == pytest.approx(start_s + frame.sample / frame.rate, abs=0.1)
    block = [block for block in tap.all(Audio) if has("a")(block)][-8]
    assert np.allclose(block.samples, sound[:, block.sample : block.sample + block.length], atol=1e-6)
    assert {frame.padding for frame in tap.all(Frame) if frame.topic == "sstft"} == {256}


def test_a_node_may_start_first_and_all_return_to_a_restarted_fusion(network):
    network.listen, network.publish = free_endpoint(), free_endpoint()
    network.play("a", NOISE, "--loop")
    tap = network.tap(topics.STFT)
    fusion = network.fusion()
    first = tap.until(Frame, has("a"))
    fusion.kill()
    network.fusion("--rate", 48_000)
    assert tap.until(Frame, lambda frame: frame.stream != first.stream and has("a")(frame)).rate == 48_000


def test_a_twin_is_refused_and_a_restarted_node_is_accepted(network):
    network.fusion()
    tap = network.tap(topics.STFT, topics.EVENT)
    first = network.play("a", NOISE, "--loop")
    tap.until(Frame, has("a"))
    twin = network.play("a", NOISE, "--loop")
    assert twin.wait() == 1
    assert "another node named 'a' is running" in twin.output
    first.kill()
    network.play("a", NOISE, "--loop").wait_for_output("joined")


def test_links_that_go_dead_without_closing_are_resumed_and_nothing_is_lost(network):
    network.fusion("--reference", "a")
    with Relay(network.listen) as uplink, Relay(network.publish) as downlink:
        recorder, viewer = network.tap(topics.DELAYED), network.tap(topics.DRIFT, endpoint=downlink.endpoint)
        network.play("a", NOISE, "--loop")
        recorder.until(Audio, has("a"))
        node = network.play("b", np.zeros(16_000) + 0.1, "--loop", fusion=uplink.endpoint)
        recorder.until(Audio, has("b"))
        viewer.until(Drift)
        uplink.go_dead()
        downlink.go_dead()
        cut_ns = time.time_ns()
        viewer.until(Drift, lambda drift: drift.time_ns > cut_ns + 2e9)
        node.wait_for_output("(?s)lost the fusion.*joined")
        back_ns = time.time_ns()
        recorder.until(Audio, lambda block: block.time_ns > back_ns)
    valid = joined_audio(recorder.all(Audio), "b")[1]
    assert valid[valid.argmax() :].all()


def test_steps_of_the_wall_clock_change_only_the_labels(network, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(STEPPING_CLOCK)

    def set_clock(machine, offset_s):
        (tmp_path / "draft").write_text(str(offset_s))
        return {"PYTHONPATH": str(tmp_path), "WALL_OFFSET": str((tmp_path / "draft").replace(tmp_path / machine))}

    network.fusion(env=set_clock("fusion", 0))
    tap = network.tap(topics.STFT, topics.EVENT)
    network.play("a", NOISE, "--loop", "--start-at", time.time(), env=set_clock("node", 0))
    frame = tap.until(Frame, has("a"))
    for machine, offset_s in (("node", 120), ("node", -3480), ("fusion", 120), ("fusion", -3480)):
        set_clock(machine, offset_s)
        wanted_s = time.time() + 0.3 + (offset_s if machine == "fusion" else 0)
        frame = tap.until(Frame, lambda frame, wanted_s=wanted_s: 0 < frame.time_ns / 1e9 - wanted_s < 60)
    assert {each.stream for each in tap.all(Frame)} == {frame.stream}
    assert set(np.diff([each.sample for each in tap.all(Frame)])) == {frame.hop}
    assert not {event.kind for event in tap.all(Event)} & {"restart", "slip"}


def test_a_subscriber_that_never_reads_stalls_nobody(network):
    network.fusion("--size", 1024, "--hop", 128, "--rate", 48_000)  # at this hop there is no sstft/ to subscribe to
    with zmq.Context() as context, context.socket(zmq.SUB) as sleeper:
        sleeper.linger, sleeper.rcvhwm, sleeper.rcvbuf = 0, 1, 4096
        sleeper.subscribe(b"")
        sleeper.connect(network.publish)
        tap = network.tap(topics.STFT)
        network.play("a", np.tile(NOISE, (4, 1)), "--loop", rate=48_000)
        first = tap.until(Frame)
        tap.until(Frame, lambda frame: frame.seq >= first.seq + 600)
    assert set(np.diff([frame.seq for frame in tap.all(Frame)])) == {1}


def test_a_token_gives_a_node_its_name_and_no_other(network, tmp_path):
    network.fusion("--require-keys", "--keys", network.keys)
    env = network.invite("a")
    impostor = network.play("b", NOISE, "--loop", env=env)
    assert impostor.wait() == 1
    assert "its key is for the name 'a'" in impostor.output
    network.start("node", "--file", next(tmp_path.glob("*.wav")), env=env).wait_for_output("node a: joined")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.skipif("sys.platform != 'linux'", reason="only Linux has systemd")
def test_both_daemons_tell_systemd_that_they_work_and_end_cleanly_on_a_signal(network, tmp_path, number):
    daemons = []
    for start in (network.fusion, lambda env: network.play("a", NOISE, "--loop", env=env)):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind("")  # an abstract name of the kernel's choosing
            systemd.settimeout(60)
            daemons.append(start(env={"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode()}))
            assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
    wait_for(lambda: "joined" in daemons[1].output)
    for daemon in daemons if number == signal.SIGINT else daemons[::-1]:
        assert daemon.stop(number) == 0
        assert "Traceback" not in daemon.output


@pytest.mark.parametrize(
    ("arguments", "status", "advice"),
    [
        (["fusion", "--listen", "TAKEN"], 1, "in use"),
        (["fusion", "--estimator", "best"], 2, "fs-dxcp"),
        (["fusion", "--hop", "100"], 2, "a quarter"),
        (["fusion", "--listen", "127.0.0.1:0", "--publish", "127.0.0.1:0", "--calibration", "absent"], 1, "absent"),
        (["node"], 2, "--name"),
        (["node", "--name", "a b"], 2, "living-room"),
        (["node", "--name", "a", "--file", __file__], 1, "test_daemon.py"),
        (["node", "--name", "a", "--channels", "4-1"], 2, "1-4"),
        (["node", "--name", "a", "--clock-ppm", "5"], 2, "--file"),
    ],
)
def test_a_mistake_gets_one_line(network, arguments, status, advice):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        arguments = [endpoint if word == "TAKEN" else word for word in arguments]
        command = network.start(*arguments, *(["--fusion", endpoint] if arguments[0] == "node" else []))
        assert command.wait() == status
    assert advice in command.output
    assert command.output.count("\n") == 1
