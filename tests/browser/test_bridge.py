"""The translation between a page and the fusion, on a simulated clock."""

import json
from contextlib import suppress

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.browser.pages import block, hello
from wasn.browser.bridge import BACKLOG_S, Bridge, TooFast
from wasn.fusion.receipts import Receipts
from wasn.service import SECOND_NS
from wasn.wire import messages
from wasn.wire.messages import Block, Echo, MessageError, Probe

BLOCK = 512


class Ends:
    """A page with this sound, and a fusion that keeps what arrives."""

    def __init__(self, sound, rate_in, rate_out):
        self.sound, self.rate_in, self.rate_out = sound, rate_in, rate_out
        self.receipts, self.fetches, self.stamps = Receipts(), [], []
        self.heard = np.full(len(sound) * rate_out // rate_in, np.nan, np.float32)
        self.dial()

    def dial(self):
        self.bridge = Bridge("phone", self.rate_out, self._at_fusion, self.fetches.append, lambda seconds: True)
        self.bridge.from_page(hello(rate=self.rate_in), 0)

    def _at_fusion(self, data):
        if isinstance(message := messages.decode(data), Block):
            samples = messages.unpack_samples(message.samples, 1)[0]
            start, end = message.first_sample, message.first_sample + len(samples)
            assert self.receipts.add(start, end), "the fusion drops a block that overlaps"
            self.heard[start:end] = samples
            self.stamps.append(message.node_ns - end * SECOND_NS / self.rate_out)

    def play(self, start, end, answer=True):
        for first in range(start, end, BLOCK):
            now_ns = first * SECOND_NS // self.rate_in
            self._send(first, first + BLOCK, False, now_ns)
            if first // BLOCK % 8 == 0:
                self.bridge.from_fusion(messages.encode(Probe(0, 1, self.receipts.spans)))
            while self.fetches:
                if (fetch := self.fetches.pop())["kind"] == "fetch" and answer:
                    self._send(fetch["start"], min(fetch["end"], first + BLOCK), True, now_ns)

    def _send(self, start, end, asked_for, now_ns):
        self.bridge.from_page(block(start, self.sound[start:end], 1000 * (7 + end / self.rate_in), asked_for), now_ns)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    rate_in=st.sampled_from([8000, 16_000, 44_100, 48_000, 96_000]),
    rate_out=st.sampled_from([8000, 16_000, 22_050, 48_000]),
    cut=st.integers(0, 30),
    lost=st.integers(1, 40),
    redials=st.booleans(),
)
def test_after_an_outage_the_fusion_has_what_one_unbroken_conversion_gives(rate_in, rate_out, cut, lost, redials):
    cut += rate_in // 5 // BLOCK  # before its first output, a stream has not begun
    length = (cut + lost + 16) * BLOCK + 2 * rate_in // BLOCK * BLOCK
    sound = np.random.default_rng(0).normal(0, 0.2, length).astype(np.float32)
    ends = Ends(sound, rate_in, rate_out)
    ends.play(0, cut * BLOCK)
    if redials:
        ends.dial()
    ends.play((cut + lost) * BLOCK, length)

    ((_, end),) = ends.receipts.spans
    start = np.isfinite(ends.heard).argmax()
    assert (start < 0.02 * rate_out, end > len(ends.heard) - 0.3 * rate_out) == (True, True)
    np.testing.assert_allclose(ends.heard[start:end], soxr.resample(sound, rate_in, rate_out)[start:end], atol=3e-6)
    np.testing.assert_allclose(ends.stamps, 7 * SECOND_NS, atol=5)


def test_a_piece_that_never_came_is_asked_for_again_unless_it_is_too_old():
    second = 16 * BLOCK
    ends = Ends(np.ones((BACKLOG_S + 45) * second, np.float32), second, second)
    ends.play(0, second)
    ends.play((BACKLOG_S + 10) * second, (BACKLOG_S + 11) * second, answer=False)
    ends.play((BACKLOG_S + 11) * second, (BACKLOG_S + 45) * second)
    first, filled = ends.receipts.spans[:2]
    assert first == (0, second)
    assert 12 * second < filled[0] < 14 * second
    assert filled[1] > 60 * second


def bridged(afford=lambda seconds: True):
    at_fusion, at_page = [], []
    bridge = Bridge("phone", 16_000, lambda data: at_fusion.append(messages.decode(data)), at_page.append, afford)
    bridge.from_page(hello(name="kitchen", device="<b>\x1b[2J\n=1"), 0)
    return bridge, at_fusion, at_page


def test_the_name_is_the_links_and_a_probe_comes_back_exactly():
    bridge, at_fusion, at_page = bridged()
    bridge.from_fusion(messages.encode(Probe(2**60 + 1, 1, ())))
    bridge.from_page(json.dumps({"kind": "echo", "probe": at_page[0]["probe"], "ms": 1.5}), 0)
    assert (at_fusion[0].name, at_fusion[0].device) == ("phone", "<b> [2J =1")
    assert at_fusion[1] == Echo(2**60 + 1, 1_500_000)


@pytest.mark.parametrize(
    "data",
    [
        *("", "[]", "[" * 4000, '{"kind": "watch"}', " " * 5000 + '{"kind": "goodbye"}'),
        *(hello(stream=2, rate=rate) for rate in (0, 7999, 192_001, 48_000.5, "48000")),
        *(hello(rate=44_100), hello(stream=-1), hello(instance=10**30), hello(device="\ud800"), hello(fault={})),
        *(f'{{"kind": "echo", "probe": "1", "ms": {ms}}}' for ms in ("NaN", "1e999", "-1", "9" * 400)),
        *(b"", bytes(28), block(0, [0], 1)[:-1], block(0.5, [0], 1), block(-1, [0], 1), block(np.inf, [0], 1)),
        *(block(0, [0], np.nan), block(0, [0], 1, stream=2), block(0, np.zeros(48_001), 1)),
    ],
    ids=lambda data: "",
)
def test_a_malformed_message_reaches_no_fusion(data):
    bridge, at_fusion, _ = bridged()
    with pytest.raises(MessageError):
        bridge.from_page(data, 0)
    assert len(at_fusion) == 1


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5), st.lists, max_leaves=3
)
FIELDS = dict.fromkeys(["instance", "stream", "rate", "device", "fault"], ANYTHING)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.fixed_dictionaries({}, optional=FIELDS).map(lambda fields: hello(**fields))
    | st.builds(block, st.floats() | st.integers(0, 2**53), st.just(np.ones(2000)), st.floats(), st.booleans())
)
def test_whatever_a_page_sends_the_fusion_gets_only_what_it_can_read(data):
    bridge, at_fusion, _ = bridged()
    with suppress(MessageError):
        bridge.from_page(data, 0)
    assert {type(message).__name__ for message in at_fusion} <= {"Hello", "Block"}


def test_each_message_is_paid_for_before_any_work():
    costs = []
    bridge, at_fusion, _ = bridged(lambda seconds: costs.append(seconds) or sum(costs) < 1)
    bridge.from_page(block(0, np.zeros(24_000), 500), 0)
    count = len(at_fusion)
    with pytest.raises(TooFast):
        bridge.from_page(block(24_000, np.zeros(24_000), 1000), 0)
    assert len(at_fusion) == count > 1
