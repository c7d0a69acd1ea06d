"""The room's memory in the engine. `tests/fusion/test_memory_file.py` has its file."""

import zlib
from functools import cache

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.live import PPM, offsets, states
from tests.engine.simulated_network import Network
from wasn import WasnError
from wasn.engine.memory import MAGIC, decode


@cache
def first_run():
    network = Network(PPM, reference="a")
    network.run(25)
    return network.engine.memory(), offsets(network)


def restarted(memory, names="abc", room=1):
    network = Network({name: PPM[name] for name in names}, reference="a", seed=7, memory=memory)
    for name, device in network.devices.items():
        device.microphone, device.rooms = "abc".index(name), [room]
    network.now_s += 11.3
    for device in network.devices.values():
        device.restart()
    return network


def test_each_channel_returns_to_its_offset_and_its_row():
    memory, before = first_run()
    network = restarted(memory, "cab")
    network.run(20)
    assert [node.name for node in network.engine.status().nodes] == list("abc")
    assert [network.offset(name, "b") for name in "abc"] == pytest.approx(before, abs=0.05)


def test_without_the_memory_the_offsets_are_new():
    network = restarted(None)
    network.run(10)
    assert np.abs(offsets(network) - first_run()[1]).max() > 0.1


def test_the_remembered_rates_serve_before_there_is_any_sound():
    network = restarted(first_run()[0])
    network.quiet = True
    network.run(2)
    assert network.status("c").sro_ppm == pytest.approx(-60, abs=0.5)


def test_another_rooms_memory_does_no_harm_and_is_dropped_with_an_event():
    fresh, misled = (restarted(memory, "ab", room=2) for memory in (None, first_run()[0]))
    for _ in range(20):
        for network in (fresh, misled):
            network.run(0.5)
        assert states(misled) == states(fresh)
    assert offsets(misled) == pytest.approx(offsets(fresh), abs=0.02)
    misled.run(95)
    (event,) = (event for event in misled.events if event.kind == "memory")
    assert "that memory is dropped" in event.text


def test_it_is_small():
    assert len(first_run()[0]) < 100_000


def sealed(document):
    body = msgpack.packb(document)
    return MAGIC + zlib.crc32(body).to_bytes(4) + body


def test_version_1_keeps_opening():
    pattern = [bytes([127, 0] * 1872), 1.5, 0.01, 0, True]
    document = {"version": 1, "rate": 16000, "rows": ["b", "a"], "rates": {"b": 7.0}, "pairs": [["a", "b", [pattern]]]}
    memory = decode(sealed(document), 16000)
    assert (memory.rows, memory.rates_ppm, memory.patterns("b", "a")[0].lag) == (["b", "a"], {"b": 7.0}, -1.5)
    assert memory.encode() == sealed(document)


values = st.recursive(st.none() | st.integers(-5, 2**40) | st.floats() | st.text(max_size=3), st.lists, max_leaves=8)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(["version", "rates", "pairs"]), values.filter(lambda value: value not in (1, [], "")))
def test_nonsense_under_a_right_checksum_is_refused_plainly(key, value):
    with pytest.raises(WasnError, match=r"^it (is damaged|has version)"):
        decode(sealed({"version": 1, "rate": 16000, "rows": [], "rates": {}, "pairs": [], key: value}), 16000)
