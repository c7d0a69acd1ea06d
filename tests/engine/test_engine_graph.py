"""The live engine with neighbours, sound servers and several channels."""

import numpy as np
import pytest

from tests.engine.live import ALIGNED, PPM, events, locked, offsets, states
from tests.engine.simulated_network import Network


def in_rooms(**rooms):
    network = Network(dict(zip(rooms, [10, 70, -50, 25], strict=False)), reference="a")
    for name, seeds in rooms.items():
        network[name].rooms = seeds
    return network


def test_a_node_in_the_next_room_follows_its_neighbour():
    network = in_rooms(a=[1], b=[1, 2], c=[2])
    network.run(25)
    before = offsets(network)
    network.run(15)
    assert states(network) == ["locked"] * 3
    assert [(node.follows, node.held_by) for node in network.engine.status().nodes[1:]] == [
        ("a", "talker"),
        ("b", "talker"),
    ]
    assert network.status("c").sro_ppm == pytest.approx(-60, abs=0.5)
    assert network.status("c").delay_std_samples > network.status("b").delay_std_samples
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)


def test_two_groups_that_share_no_sound_are_reported_once():
    network = in_rooms(a=[1], b=[1], c=[2], d=[2])
    network.run(50)
    assert states(network) == ["locked", "locked", "searching", "searching"]
    (event,) = (event for event in network.events if event.kind == "groups")
    assert event.text.startswith("c and d share sound with each other, but none with the group of a")


@pytest.mark.parametrize(("name", "samples", "verb"), [("a", 800, "lost"), ("c", 5, "lost"), ("b", -800, "repeated")])
def test_loops_name_the_node_that_slipped(name, samples, verb):
    network = locked(seconds=20)
    before = offsets(network)
    network[name].lose(samples)
    network.run(2)
    np.testing.assert_allclose(offsets(network), before, atol=ALIGNED)
    network.run(6)
    assert [event.text for event in network.events if event.kind == "slip"] == [f"{name} {verb} {abs(samples)} samples"]


def test_a_sound_servers_sawtooth_moves_no_channel_in_a_silence_and_a_loss_is_still_found():
    network = Network(PPM, reference="a", block=480)
    for device in network.devices.values():
        device.sawtooth_s = 0.03
    network.run(30)
    before, network.quiet = offsets(network), True
    network.run(50)
    assert not events(network, "slip", "fault", "step")
    np.testing.assert_allclose(offsets(network), before, atol=0.5)
    network["c"].lose(1600)
    network.run(7)
    assert events(network, "slip") == [("slip", "c")]
    assert abs(offsets(network)[2] - before[2]) < min(160, 3 * network.status("c").delay_std_samples)
