"""Links, clocks and machines that fail, in simulated time."""

import numpy as np
import pytest

from tests.fusion.simulation import RATE, Network
from wasn.wire import topics


def locked(**options):
    network = Network()
    network.add("a")
    network.run(0.5)
    node = network.add("b", 80, **options)
    network.run(9.5)
    assert network.status("b").state == "locked"
    return network, node


def changes(valid):
    return np.count_nonzero(np.diff(valid[5 * RATE :]))


def test_a_link_that_holds_its_traffic_for_3_s():
    network, node = locked()
    lag, usual_s = network.lag("b", "a"), network.latencies_s()[-50:].max()
    node.link = "held"
    network.run(3)
    node.link = "up"
    network.run(12)
    assert network.audio("a")[1][RATE:].all()
    assert np.diff(network.seen_ns[topics.AUDIO]).max() < 0.7e9
    assert changes(network.audio("b")[1]) == 2  # flagged once, and back once
    assert network.lag("b", "a") == pytest.approx(lag, abs=0.05)
    assert network.latencies_s()[-50:].max() <= usual_s + 0.02
    assert changes(network.audio("b", topics.DELAYED)[1]) == 0
    assert network.status("b").dropped_messages == 0


@pytest.mark.parametrize("victim", [0, 1], ids=["reference", "node"])
def test_after_an_outage_of_a_minute_the_delayed_output_lacks_no_sample(victim):
    network, _ = locked(first_sample=2**32 - 20 * RATE)
    node, lag = network.nodes[victim], network.lag("b", "a")
    node.link = "dead"
    network.run(5)
    node.link = "down"
    network.run(55)
    node.reconnect()
    network.run(2)
    assert all(network.audio(name)[1][-RATE:].all() for name in "ab")  # live audio does not queue behind the backlog
    network.run(22)
    for name in "ab":
        valid = network.audio(name, topics.DELAYED)[1]
        assert len(valid) > 90 * RATE
        assert valid[5 * RATE :].all()
        assert (network.status(name).lost_samples, network.status(name).dropped_messages) == (0, 0)
    assert network.lag("b", "a", topics.DELAYED, at_s=20) == pytest.approx(lag, abs=0.5)
    assert network.lag("b", "a") == pytest.approx(lag, abs=0.05)
    assert node.uplink.unacknowledged_blocks <= 60


@pytest.mark.parametrize("outage_s", [30, 30.01])
def test_it_does_not_matter_whether_backlog_or_live_audio_comes_first(outage_s):
    network = Network()
    node = network.add("a")
    network.run(1)
    node.link = "down"
    network.run(outage_s)
    node.reconnect()
    network.run(10)
    assert (network.status("a").lost_samples, network.status("a").dropped_messages) == (0, 0)


def test_a_link_that_dies_in_one_direction_is_given_up():
    network = Network()
    node = network.add("a")
    network.run(1)
    node.awake = False
    network.run(6)
    node.down.clear()
    network.run(2)
    assert not node.down  # which is how the node learns to dial again


def test_an_outage_beyond_the_backlog_loses_only_its_beginning():
    network, node = locked(backlog_s=4)
    node.link = "down"
    network.run(10)
    node.reconnect()
    network.run(4)
    assert network.status("b").lost_samples == pytest.approx(6 * RATE, abs=0.3 * RATE)


def test_a_step_of_the_wall_clock_changes_only_the_labels():
    steady, _ = locked()
    steady.run(4)
    stepped, _ = locked()
    for step_s in (120, -3600):
        stepped.wall_offset_ns += step_s * 10**9
        stepped.run(2)
    assert stepped.seen_ns == steady.seen_ns
    assert stepped.status("b").sro_ppm == pytest.approx(steady.status("b").sro_ppm, abs=1e-3)
    last, unstepped = stepped.seen[topics.AUDIO][-1], steady.seen[topics.AUDIO][-1]
    assert last.time_ns - unstepped.time_ns == pytest.approx(-3480e9, abs=1e6)


def test_a_laptop_that_slept_for_a_minute_joins_as_a_new_stream_and_locks():
    network, node = locked()
    lag = network.lag("b", "a")
    node.awake, node.link = False, "dead"
    network.run(60)
    assert network.status("b").state == "missing"
    node.awake = True
    node.restart_count()
    node.reconnect()
    network.run(10)
    assert [event.node for event in network.events("restart")] == ["b"]
    assert network.status("b").state == "locked"
    assert network.lag("b", "a") == pytest.approx(lag, abs=0.1)


def test_a_fusion_that_has_forgotten_a_connection_gets_its_node_back():
    network, node = locked()
    network.start_fusion()
    network.run(1)
    assert network.status("b").state != "missing"
    assert node.uplink.unacknowledged_blocks <= 60


def test_a_node_knows_how_much_sound_a_stop_would_give_up():
    network = Network()
    steady, cut_off = network.add("a"), network.add("b")
    network.run(1)
    cut_off.link = "down"
    network.run(2)
    assert steady.uplink.give_up_backlog() == 0
    assert cut_off.uplink.give_up_backlog() == pytest.approx(2, abs=0.1)
