"""Coverage-guided fuzzing of all that reads a peer's bytes. It needs `pip install atheris`, which the lock leaves out.

    python -m benchmarks.fuzz decoders -max_total_time=600
    python -m benchmarks.fuzz sessions -max_total_time=600

`decoders` is fast. `sessions` cuts each input into messages for a node's uplink, and for the fusion's sessions with
the real engine behind them. Any exception but a decoder's own, or a node's being refused, is a finding.
"""

import contextlib
import logging
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["wasn"]):
    from wasn.engine.engine import Engine
    from wasn.errors import WasnError
    from wasn.fusion.sessions import Sessions
    from wasn.fusion.settings import FusionSettings
    from wasn.node.uplink import Uplink
    from wasn.wire import messages, topics

SEPARATOR = b"\xc1\xc1"  # never valid msgpack
STEP_NS = 130_000_000


def check_decoders(data):
    with contextlib.suppress(messages.MessageError):
        message = messages.decode(data)
        again = messages.encode(message)
        assert messages.encode(messages.decode(again)) == again
    with contextlib.suppress(topics.TopicError):
        topics.decode(data.split(SEPARATOR))


def check_sessions(data):
    uplink = Uplink("a", 60, lambda data: True)
    engine = Engine(live=True, outputs=("stft", "delayed"))
    sessions = Sessions(engine, FusionSettings(max_nodes=2, max_channels=4), lambda peer, data: True)
    for step, piece in enumerate(data.split(SEPARATOR)[:12], 1):
        at_ns = step * STEP_NS
        with contextlib.suppress(WasnError):
            uplink.receive(piece[1:], at_ns)
        sessions.receive(piece[:1], None, piece[1:], at_ns)
        sessions.tick(lambda at_ns=at_ns: at_ns)
        assert all(np.isfinite(frames.spectra).all() for frames in engine.poll(at_ns).stft)
    engine.status()


def seeds():
    rows = (topics.Channel("a", 0, "locked", True),)
    published = {
        topics.STFT: topics.Frame("s", 1, 2, 3, 16_000, 4, 1, "hann", rows, np.ones((1, 3), np.complex64)),
        topics.AUDIO: topics.Audio("s", 1, 2, 3, 16_000, rows, np.ones((1, 3), np.float32)),
        topics.DRIFT: topics.Drift("s", 1, 16_000, "a", (topics.NodeStatus("a", "locked", sro_ppm=1.0),)),
        topics.EVENT: topics.Event(1, "join", "a", "text"),
    }
    for topic, message in published.items():
        yield SEPARATOR.join(map(bytes, topics.encode(topic, message)))
    talk = [
        messages.Hello("a", 1, 1, 16_000, 1, "device", "fault"),
        messages.Block(1, 0, 10**9, False, False, bytes(16)),
        messages.Echo(STEP_NS, 10**9),
        messages.Block(1, 800, 10**9 + STEP_NS, True, False, bytes(16)),
        messages.Block(1, 4, 10**9, False, True, bytes(16)),
        messages.Goodbye("reason"),
        messages.Welcome(1, 16_000, ((0, 4), (8, 12))),
        messages.Probe(1, 1, ((0, 4),)),
        messages.Refusal("reason"),
        messages.Stranger(),
    ]
    yield from map(messages.encode, talk)
    yield SEPARATOR.join(b"a" + messages.encode(message) for message in talk)
    other = [talk[0]._replace(name="b"), *talk[1:4]]
    pairs = zip(talk, other, strict=False)
    yield SEPARATOR.join(b"a" + messages.encode(a) + SEPARATOR + b"b" + messages.encode(b) for a, b in pairs)


def main():
    checks = {"decoders": check_decoders, "sessions": check_sessions}
    if len(sys.argv) < 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    logging.disable()
    corpus = Path(tempfile.mkdtemp(prefix="wasn-fuzz-"))
    for number, seed in enumerate(seeds()):
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup(
        [sys.argv[0], str(corpus), f"-artifact_prefix={corpus}/", "-max_len=1024", *sys.argv[2:]], checks[sys.argv[1]]
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
