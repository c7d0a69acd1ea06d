"""Who may join, and what is dropped, in simulated time."""

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fusion.simulation import BLOCK, RATE, Network
from wasn.fusion.receipts import Receipts
from wasn.fusion.watchers import MAX_WATCHERS, WATCH_NS, Watchers
from wasn.wire import limits, messages, topics
from wasn.wire.messages import Block, Echo, Hello, Welcome


def running(*names, **settings):
    network = Network(**settings)
    for name in names:
        network.add(name)
        network.run(0.5)
    return network


def test_a_twin_is_refused_and_told_why():
    network = running("a", "b")
    twin = network.add("b")
    network.run(2)
    assert "another node named 'b' is running" in twin.refusal
    assert [event.node for event in network.events("refused")] == ["b"]
    assert network.audio("b")[1][RATE:].all()
    assert not network.events("restart")


@pytest.mark.parametrize(("old_link", "within_s"), [("down", 0.02), ("dead", 1.8)])
def test_a_restarted_node_is_accepted_whether_or_not_its_old_connection_closed(old_link, within_s):
    network = running("a", "b")
    network.nodes[1].awake, network.nodes[1].link = False, old_link
    again = network.add("b")
    network.run(within_s)
    assert again.uplink.joined


def test_a_key_is_bound_to_its_name():
    network = running()
    impostor, owner = network.add("a", key_name="b"), network.add("b", key_name="b")
    network.run(0.5)
    assert "its key is for the name 'b'" in impostor.refusal
    assert owner.uplink.joined
    assert network.status("a") is None


@pytest.mark.parametrize("limit", ["max_nodes", "max_channels"])
def test_a_full_fusion_refuses_until_a_node_is_gone(limit):
    network = running("a", "b", "c", **{limit: 2})
    assert f"--{limit.replace('_', '-')}" in network.nodes[2].refusal
    network.nodes[1].link = "down"
    network.run(2)
    network.add("d")
    network.run(1)
    assert [node.name for node in network.seen[topics.DRIFT][-1].nodes] == ["a", "d"]
    assert [row.node for row in network.seen[topics.AUDIO][-1].channels] == ["a", "d"]


def test_a_crowd_is_let_in_a_few_at_a_time():
    network = running()
    crowd = [network.add(f"n{number}") for number in range(40)]
    network.run(0.1)
    assert sum(node.uplink.joined for node in crowd) == 16
    network.run(0.6)
    assert all(node.uplink.joined for node in crowd)


def test_only_a_goodbye_counts_as_leaving_and_the_row_stays():
    network = running("a", "b", "c")
    network.nodes[1].uplink.say_goodbye("it was stopped", network.now_ns)
    network.nodes[1].awake = network.nodes[2].awake = False
    network.run(3)
    assert [network.status(name).left for name in "abc"] == [False, True, False]
    assert [row.node for row in network.seen[topics.AUDIO][-1].channels] == ["a", "b", "c"]
    assert all(node.state == "missing" for drift in network.seen[topics.DRIFT] for node in drift.nodes if node.left)
    network.add("b")
    network.run(1)
    assert (network.status("b").left, network.status("b").fault) == (False, None)


def test_a_node_is_told_its_state():
    network = running("a", "b")
    network.run(1)
    assert [node.uplink.state for node in network.nodes] == ["reference", "searching"]


def test_watchers_get_only_the_status_for_a_while_and_are_bounded():
    sent = []
    watchers = Watchers(lambda peer, data: sent.append((peer, data)) or True)
    assert [watchers.add(b"x", 0), watchers.add(b"x", 1)] == [True, False]
    for topic in topics.TOPICS:
        watchers.publish([topic, b"map"])
    assert sent == [(b"x", b"drift/map"), (b"x", b"event/map")]
    assert sum(watchers.add(b"%d" % number, 0) for number in range(100)) == MAX_WATCHERS - 1
    watchers.expire(WATCH_NS)
    assert not watchers


def test_a_node_that_is_gone_is_forgotten_in_the_end():
    network = running("a")
    network.nodes[0].uplink.say_goodbye("it was stopped", network.now_ns)
    network.nodes[0].awake = False
    network.run(1)
    assert (network.status("a").state, network.status("a").fault) == ("missing", "the node has left: it was stopped")
    network.now_ns += 900 * 10**9
    network.run(1)
    assert network.status("a") is None


def test_a_node_whose_device_returns_after_an_hour_is_heard_again():
    network = running("a")
    node = network.nodes[0]
    node.awake = False
    for _ in range(6):
        network.now_ns += 600 * 10**9
        node.uplink.tick(2 * network.now_ns + 10**15)
        network.run(0.3)
    assert "a" not in network.engine
    stream = network.sessions.by_name["a"].hello.stream
    node.up.append(messages.encode(Block(stream, 3600 * RATE, network.now_ns, False, False, bytes(4 * BLOCK))))
    network.run(0.3)
    assert network.status("a").channels == 1


def test_a_node_takes_the_networks_rate():
    network = running("a", rate=48_000)
    network.run(1)
    assert len(network.audio("a")[0]) == pytest.approx(1.4 * 48_000, abs=0.15 * 48_000)


def test_another_version_is_told_so():
    network = running()
    node = network.add("a")
    node.up.append(msgpack.packb([2, 1, "a"]))
    network.run(0.1)
    assert "protocol version 2" in node.refusal


def test_bad_messages_are_dropped_and_counted_and_harm_nobody():
    network = running("a", "b")
    member = network.sessions.by_name["b"]
    good = Block(member.hello.stream, member.receipts.end, 1, False, False, bytes(4 * BLOCK))
    bad = [
        good._replace(stream=1),
        good._replace(first_sample=good.first_sample - BLOCK),
        good._replace(first_sample=good.first_sample - BLOCK, backfill=True),
        good._replace(first_sample=2**60),
        good._replace(samples=b"123"),
        Echo(5, 5),
        Welcome(1, RATE, ()),
        member.hello._replace(name="a"),
    ]
    network.nodes[1].up += [*map(messages.encode, bad), b"", b"\xc1", msgpack.packb([2, 2]), bytes(2**18 + 1)]
    network.run(1)
    assert (network.status("a").dropped_messages, network.status("b").dropped_messages) == (0, 12)
    assert all(network.audio(name)[1][RATE:].all() for name in "ab")


def test_samples_that_are_not_numbers_never_reach_the_output():
    network = running("a")
    network.sessions.receive(b"x", None, messages.encode(Hello("x", 1, 1, RATE, 1, "", None)), network.now_ns)
    samples = np.resize(np.float32([np.nan, np.inf, -np.inf, 3e38, 1]), BLOCK).tobytes()
    for index in range(12):
        block = Block(1, index * BLOCK, network.now_ns, False, False, samples)
        assert network.sessions.receive(b"x", None, messages.encode(block), network.now_ns)
        network.now_ns += 1  # off the tick, which would find that this connection does not exist
        network.run(0.02)
    assert all(np.isfinite(block.samples).all() for block in network.seen[topics.AUDIO])


@pytest.mark.parametrize("flood", ["blocks", "streams"])
def test_a_flood_is_cut_to_the_stated_rate(flood):
    network = running("a", "b")
    member = network.sessions.by_name["b"]
    taken = 0
    for count in range(5000):
        block = Block(member.hello.stream, member.receipts.end or 0, 1, False, False, bytes(4 * BLOCK))
        message = block if flood == "blocks" else member.hello._replace(stream=count)
        taken += network.sessions.receive(member.peer, None, messages.encode(message), network.now_ns)
    assert 0 < taken <= limits.MAX_BURST_S / (0.02 if flood == "blocks" else 2)
    network.run(1)
    assert network.audio("a")[1][RATE // 2 :].all()


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 5)), min_size=1))
def test_receipts_agree_with_a_plain_set(blocks):
    receipts, arrived = Receipts(), set(range(blocks[0][0]))
    for start, length in blocks:
        new = arrived.isdisjoint(range(start, start + length))
        assert receipts.add(start, start + length) == new
        arrived |= set(range(start, start + length)) if new else set()
    assert {sample for span in receipts.spans for sample in range(*span)} == arrived
    assert messages.decode(messages.encode(Welcome(1, RATE, receipts.spans))).received == receipts.spans


def test_receipts_stay_bounded_by_giving_up_the_oldest_holes():
    receipts = Receipts()
    for start in range(0, 2000, 2):
        receipts.add(start, start + 1)
    assert len(receipts.spans) == limits.MAX_SPANS
    receipts.give_up_before(1998)
    assert receipts.spans == ((0, 1999),)
