"""The live engine, when devices misbehave and nodes die."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.live import ALIGNED, PPM, assert_unbroken, events, flips, frames, locked, offsets, states
from tests.engine.simulated_network import Network, ns


@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize("name", ["a", "b"])
def test_lost_samples_are_a_slip_of_the_right_node_and_not_drift(name, flagged):
    network = locked({"a": 10, "b": 70})
    before = offsets(network)
    network[name].lose(800, flagged)
    network.run(0.25)
    assert not flagged or network.status("b").state == "holding"
    network.run(9)
    assert events(network, "slip") == [("slip", name)]
    assert (network.status(name).slips, network.status("b").sro_ppm) == (1, pytest.approx(60, abs=0.5))
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)


def test_in_silence_the_stamps_alone_undo_a_slip():
    network = locked()
    before = offsets(network)
    network.quiet = True
    network.run(5)
    network["c"].lose(800)
    network.run(2)
    np.testing.assert_allclose(offsets(network), before, atol=16)
    network.run(5)  # it is reported once the sound has had its time to give the exact size
    assert events(network, "slip") == [("slip", "c")]
    np.testing.assert_allclose(offsets(network), before, atol=16)


def test_stamps_that_step_without_a_loss_leave_a_lock_alone():
    network = locked()
    before = offsets(network)
    network["b"].latency_s += 0.04
    network.run(10)
    assert not events(network, "slip", "step")
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)


@pytest.mark.parametrize(("name", "percent"), [("a", 65), ("c", 65), ("c", 33), ("c", 200)])
def test_a_device_that_delivers_too_little_or_too_much_is_faulty_and_the_others_go_on(name, percent):
    network = locked()
    before, other = offsets(network), "c" if name == "a" else "a"
    network[name].delivery = percent / 100
    network.run(8)
    assert f"delivers {percent}" in network.status(name).fault
    assert (network.status(name).state, network.status(name).sro_ppm) == ("searching", None)
    assert [channel.valid for channel in frames(network)[-1][2]] == [each != name for each in PPM]
    assert network.offset(other, "b") == pytest.approx(before[list(PPM).index(other)], abs=ALIGNED)
    network[name].delivery = 1
    network.run(14)
    assert events(network, "fault", "recovery") == [("fault", name), ("recovery", name)]
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)
    assert_unbroken(network, longest_gap_s=0.8)


@pytest.mark.parametrize("name", ["a", "b"])
def test_exact_zeros_get_a_warning_and_no_lock(name):
    network = Network({"a": 10, "b": 70}, keep=True)
    network[name].gains[:] = 0
    network.run(30)
    assert "microphone permission" in network.status(name).fault
    assert events(network, "fault", "lock") == [("fault", name)]
    assert all(np.isfinite(run.spectra).all() for _, output in network.outputs for run in output.stft)
    network[name].gains[:] = 1
    network.run(10)
    assert (states(network), network.status(name).fault) == (["locked"] * 2, None)


def test_a_reference_that_is_muted_for_long_lets_the_others_lock_to_each_other():
    network = locked()
    network["a"].gains[:] = 0
    network.run(16)
    assert states(network) == ["holding", "locked", "locked"]
    assert_unbroken(network)


def test_what_follows_a_devices_stall_never_passes_for_the_sound_that_it_lost():
    network = locked(outputs=["delayed"])
    before, stalled_s = offsets(network), network["b"].time_s
    network["b"].lose(3 * network.rate)
    network.run(10)
    blocks = [audio for _, output in network.outputs for audio in output.delayed]
    valid_s = np.array([audio.time_ns / 1e9 - stalled_s for audio in blocks if audio.channels[1].valid])
    assert not ((valid_s > 0.05) & (valid_s < 3)).any()
    assert valid_s.max() > 9
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)


def test_the_timeline_outlives_the_reference_which_returns_as_a_node():
    network = locked(PPM | {"d": 200}, seconds=15)
    before = offsets(network)
    network["a"].kill()
    network.run(15)
    assert network.engine.status().reference != "a"
    assert states(network) == ["missing", "locked", "locked", "locked"]
    assert [network.status(name).sro_ppm for name in "bcd"] == pytest.approx([60, -60, 190], abs=0.5)
    assert not events(network, "step", "lock", "slip")
    np.testing.assert_allclose(offsets(network)[1:], before[1:], atol=ALIGNED)
    assert [flips(network, row) for row in range(4)] == [1, 0, 0, 0]
    network["a"].restart()
    network.run(10)
    assert (len(events(network, "reference")), set(states(network))) == (1, {"locked"})
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)
    assert_unbroken(network)


@pytest.mark.parametrize("new_stream", [True, False])
@pytest.mark.parametrize("name", ["a", "c"])
def test_a_laptop_that_slept_returns_to_the_same_offset(name, new_stream):
    network = locked()
    before = offsets(network)
    network[name].kill()
    network.run(60)
    network[name].wake(60, new_stream)
    network.run(10)
    assert (events(network, "restart", "slip"), set(states(network))) == ([("restart", name)], {"locked"})
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)
    assert_unbroken(network)


@pytest.mark.parametrize("change_s", [0.0003, 0.0008, 0.004, 0.11])
def test_a_device_that_reopens_with_another_latency_returns_to_the_same_offset(change_s):
    network = locked({"a": 10, "b": 70})
    before = offsets(network)
    network["b"].kill()
    network.run(3)
    network["b"].latency_s += change_s
    network["b"].restart()
    network.run(10)
    assert states(network) == ["locked"] * 2
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)


def test_a_reference_that_restarts_with_nobody_to_stand_in_keeps_its_role():
    network = locked({"a": 10, "b": 70})
    before = offsets(network)
    for device in network.devices.values():
        device.kill()
    network.run(2)
    for device in network.devices.values():
        device.restart()
    network.run(10)
    assert (network.engine.status().reference, states(network)) == ("a", ["locked"] * 2)
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)
    assert_unbroken(network)


def test_with_everybody_gone_the_timeline_ends_and_the_nodes_are_forgotten():
    network = locked()
    stream = network.engine.status().stream
    for device in network.devices.values():
        device.kill()
    network.run(72)
    assert (network.engine.status().stream, states(network)) == (None, ["missing"] * 3)
    network["a"].restart()
    network.run(1)
    assert network.engine.status().stream not in (None, stream)
    network["a"].kill()
    network.run(2)
    network.engine.poll(ns(network.now_s + 1000))
    assert not network.engine.status().nodes


@pytest.mark.parametrize("name", ["a", "b"])
def test_repeated_and_absurd_blocks_are_dropped_and_counted(name):
    network = locked()
    device, before = network[name], offsets(network)
    block, now_ns, stamp_ns = np.ones((1, 256), np.float32), ns(network.now_s), device.clock_ns(network.now_s)
    hour = 3600 * network.rate
    for samples, index, stamp in [
        (block, device.index - 5000, stamp_ns),
        (block, device.index + 30 * network.rate, stamp_ns),
        (block, device.index + hour, stamp_ns + ns(3600)),
        (block, 2**63 - 1, stamp_ns),
        (block, -hour, stamp_ns),
        (block, device.index, 0 if stamp_ns > ns(100) else -ns(100)),
        (np.ones((2, 256), np.float32), device.index, stamp_ns),
    ]:
        assert not network.engine.push(name, samples, index, now_ns=now_ns, stamp_ns=stamp)
    network.run(3)
    assert (network.status(name).dropped_messages, list(network.events)) == (7, [])
    assert all(channel.valid for _, _, channels in frames(network) for channel in channels)
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)


@pytest.mark.parametrize("change", [-100_000, 10**9])
def test_a_counter_that_jumps_for_good_is_taken_as_a_restart(change):
    network = locked()
    before = offsets(network)
    network["c"].index += change
    network.run(10)
    assert events(network, "restart") == [("restart", "c")]
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)


names = st.sampled_from("abc")
mishaps = st.one_of(
    st.tuples(st.sampled_from(["leave", "forget", "restart", "kill", "widen", "flush"]), names, st.none()),
    st.tuples(st.sampled_from(["hold", "cut", "wake", "suspend"]), names, st.sampled_from([0.3, 5, 80])),
    st.tuples(st.just("lose"), names, st.sampled_from([-9000, -100, 500, 50_000])),
    st.tuples(st.just("delivery"), names, st.sampled_from([0.3, 1, 3])),
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(mishaps, st.sampled_from([0, 0.2, 1.5, 5])), max_size=8))
def test_whatever_happens_the_outputs_stay_finite_and_in_order(script):
    network = Network(PPM, rate=8000, size=512, hop=128, block=1024, keep=True, outputs=["stft", "audio", "delayed"])
    engine = network.engine
    for (mishap, name, amount), pause_s in script:
        device = network[name]
        if name not in engine or mishap == "widen":
            device.gains = np.ones((len(device.gains) % 2 + 1, 1), np.float32)
            device.restart()
        elif mishap in ("leave", "forget"):
            device.kill()
            getattr(engine, mishap)(name)
        elif mishap == "flush":
            network.outputs.append((network.now_s, engine.flush()))
        elif mishap == "suspend":
            network.now_s += amount
        elif mishap == "delivery":
            device.delivery = amount
        else:
            getattr(device, mishap)(*[amount] * (amount is not None))
        network.run(pause_s)
    for kind, field, axis, stride in [
        ("stft", "spectra", 0, 128),
        ("audio", "samples", 1, 1),
        ("delayed", "samples", 1, 1),
    ]:
        expected = {}
        for piece in (piece for _, output in network.outputs for piece in getattr(output, kind)):
            values = getattr(piece, field)
            assert np.isfinite(values).all()
            assert values.shape[1 - axis] == len(piece.channels)
            assert piece.sample == expected.get(piece.stream, piece.sample)
            expected[piece.stream] = piece.sample + values.shape[axis] * stride
