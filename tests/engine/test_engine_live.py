"""The live engine, on simulated clocks and links."""

import numpy as np
import pytest

from tests.engine.live import ALIGNED, PPM, assert_unbroken, events, flips, frames, latencies_s, locked, offsets
from tests.engine.simulated_network import Network, ns


def test_the_clocks_give_a_rate_and_an_offset_before_any_sound_does():
    network = Network(PPM)
    network.quiet = True
    network.run(0.2)
    assert network.status("b").sro_ppm is None
    network.run(40)
    node = network.status("b")
    assert node.state == "searching"
    assert abs(node.sro_ppm - 60) < 3 * node.sro_std_ppm < 30
    assert abs(network.offset("b", "a")) < 5
    assert node.round_trip_ms == pytest.approx(3, abs=1.5)


def test_sound_overrules_stamps_that_are_late_and_the_wait_grows_to_match():
    network = Network(PPM, keep=True)
    network["b"].latency_s = 0.4
    network.run(15)
    assert abs(network.offset("b", "a")) < 200
    assert 0.4 < network.engine.status().wait_s < 0.8
    assert all(channels[1].valid for _, _, channels in frames(network)[-100:])


@pytest.mark.parametrize("first_index", [2**32 - 5 * 16_000, 2**62])
def test_counters_past_32_bits(first_index):
    network = Network({}, outputs=["audio"], keep=True)
    for name, ppm in PPM.items():
        network.add(name, ppm, first_index=first_index)
    network.run(12)
    blocks = [audio for _, output in network.outputs for audio in output.audio]
    passed = np.hstack([audio.samples[0] for audio in blocks])
    np.testing.assert_array_equal(passed, np.hstack(network["a"].sent)[0, : len(passed)])
    assert blocks[0].sample == (first_index if first_index < 2**40 else 0)
    assert (network.status("b").state, network.status("b").sro_ppm) == ("locked", pytest.approx(60, abs=0.5))


@pytest.mark.parametrize(("late_s", "streams"), [(5, 1), (12, 2)])
def test_the_named_reference_leads_once_it_comes(late_s, streams):
    network = Network({"b": 70}, reference="z", keep=True)
    network.run(late_s)
    network.add("z", 0)
    network.run(8)
    runs = [run for _, output in network.outputs for run in output.stft]
    assert len({run.stream for run in runs}) == streams
    assert [(channel.node, channel.state) for channel in runs[-1].channels] == [("z", "locked"), ("b", "locked")]
    assert network.status("z").delay_samples == 0


@pytest.mark.parametrize("name", ["a", "b"])
def test_a_link_that_holds_its_traffic_stalls_nobody(name):
    network = locked(block=256)
    before, row = offsets(network), list(PPM).index(name)
    network.run(0.1)
    network[name].hold(3)
    network.run(2)
    last = [run for _, output in network.outputs for run in output.stft][-1]
    assert (last.channels[row].state, last.channels[row].valid) == ("missing", False)
    assert not last.spectra[:, row].any()
    assert max(latencies_s(network)[-50:]) < 0.05
    network.run(4)
    assert [flips(network, each) for each in range(3)] == [2 * (each == row) for each in range(3)]
    assert max(latencies_s(network)) < 0.15 + 2 * network.step_s
    assert not events(network, "reference", "slip", "step")
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)
    assert_unbroken(network)


def test_the_wait_adapts_to_jitter_and_returns_to_normal():
    network = locked()
    for _ in range(12):
        network["b"].hold(0.4)
        network.run(1)
    assert 0.4 < network.engine.status().wait_s < 0.8
    assert all(channels[1].valid for _, _, channels in frames(network)[-400:])
    network.run(25)
    assert network.engine.status().wait_s == pytest.approx(0.15)


def test_a_fixed_bound_holds_even_when_nobody_delivers():
    network = locked(block=256, max_wait_s=0.05)
    for device in network.devices.values():
        device.hold(2)
    network.run(4)
    assert max(latencies_s(network)) < 0.05 + 2 * network.step_s
    assert_unbroken(network)


def test_the_deadline_is_when_the_next_frame_stops_waiting():
    network = locked(block=256, max_wait_s=0.05)
    engine, start_s = network.engine, network.now_s
    for _ in range(3):
        now_ns = engine.deadline_ns
        if engine.poll(now_ns).stft:
            break
    else:
        pytest.fail("no frame came at the deadlines")
    assert 0.02 < now_ns / 1e9 - start_s < 0.07


@pytest.mark.parametrize("name", ["a", "b"])
def test_the_delayed_output_lacks_nothing_after_an_outage(name):
    def delayed(outage_s):
        network = locked(outputs=["delayed"])
        network[name].cut(outage_s)
        network.run(32)
        assert network.status(name).lost_samples == 0
        return [audio for _, output in network.outputs for audio in output.delayed]

    blocks, undisturbed = delayed(20), delayed(0)
    assert all(channel.valid and channel.state != "missing" for audio in blocks for channel in audio.channels)
    assert np.diff([audio.sample for audio in blocks]).tolist() == [audio.samples.shape[1] for audio in blocks[:-1]]
    assert set(np.diff([audio.seq for audio in blocks])) == {1}
    found, wanted = (np.hstack([audio.samples for audio in each])[:, : 31 * 16_000] for each in (blocks, undisturbed))
    assert (np.linalg.norm(found - wanted, axis=1) < 0.1 * np.linalg.norm(wanted, axis=1)).all()


def test_the_delayed_output_gives_up_on_a_dead_node_and_flush_returns_the_rest():
    network = locked({"a": 10, "b": 70}, outputs=["delayed", "audio"])
    network["b"].kill()
    network.run(60)
    assert sum(len(output.delayed) for _, output in network.outputs) < 3
    network.run(30)
    assert network.now_s - [audio for _, output in network.outputs for audio in output.delayed][-1].time_ns / 1e9 < 0.5
    rest = network.engine.flush()
    for last in (rest.delayed[-1], rest.audio[-1]):
        assert last.sample + last.samples.shape[1] == network["a"].index - network.block * len(network["a"]._link)


def test_a_rate_that_steps_is_followed():
    network = locked({"a": 0, "b": 20}, seconds=180, block=4000, keep=False, outputs=[])
    before = offsets(network)
    for ppm in (60, 20):
        network["b"].ppm = ppm
        network.run(180)
        assert (network.status("b").state, network.status("b").sro_ppm) == ("locked", pytest.approx(ppm, abs=1))
        np.testing.assert_allclose(offsets(network), before, atol=2 * ALIGNED)


def test_the_clocks_bound_the_error_in_a_long_silence():
    network = locked({"a": 0, "b": 20}, seconds=40, keep=False, outputs=[])
    before = offsets(network)
    network.quiet, network["b"].ppm = True, 35  # coasting would end 58 samples off
    network.run(240)
    node = network.status("b")
    assert (node.state, node.sro_ppm) == ("holding", pytest.approx(35, abs=3))
    assert np.abs(offsets(network) - before).max() < min(10, 2 * node.delay_std_samples)
    network.quiet = False
    network.run(20)
    assert not events(network, "slip")
    np.testing.assert_allclose(offsets(network), before, atol=2 * ALIGNED)


@pytest.mark.parametrize(("known_ppm", "stale"), [(70.4, False), (30, True)])
def test_a_calibration_gives_the_first_rate_until_the_sound_overrules_it(known_ppm, stale):
    network = Network({"b": 70, "c": -50}, reference="c", calibration={"a": 0, "b": known_ppm - 10, "c": -60})
    network.run(0.2)
    assert network.status("b").sro_ppm == pytest.approx(known_ppm + 50, abs=0.05)
    network.run(12)
    assert network.status("b").sro_ppm == pytest.approx(120, abs=0.5)
    assert events(network, "calibration") == [("calibration", "b")] * stale


def test_work_comes_in_single_steps_and_a_lock_goes_first():
    steps = []

    class Busy:
        alignment = held_by = None

        def __init__(self, first, node):
            self.name, self.left = node.name, 3
            self.state = "holding" if node.name == "d" else "searching"

        def due(self):
            return self.left > 0

        def step(self):
            self.left -= 1
            steps.append(self.name)

        def hint(self, guess):
            pass

    network = Network(PPM | {"d": 0}, estimator=lambda rate: Busy)
    for device in network.devices.values():
        device.run(network.now_s + 0.2)
    network.engine.poll(ns(network.now_s + 0.2))
    assert not steps
    assert [network.engine.work() for _ in range(9)] == [True] * 8 + [False]
    assert "".join(steps) == "dddbcbcbc"
