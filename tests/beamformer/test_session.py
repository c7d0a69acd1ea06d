from collections import deque
from types import SimpleNamespace

import numpy as np

from tests.client.published import frame, rows
from wasn import Timeout
from wasn.beamformer import session
from wasn.client.chosen import ChosenListener


def run(monkeypatch, frames, outputs, file, nodes=None):
    """All frames wait in the queue. Returns how many still waited at each sleep."""
    waiting, left_at_sleeps = deque(frames), []

    def receive(timeout_s):
        if not waiting:
            raise Timeout
        return waiting.popleft()

    subscriber = SimpleNamespace(receive=receive, close=lambda: None, endpoint="here")
    monkeypatch.setattr(session, "time", SimpleNamespace(sleep=lambda _: left_at_sleeps.append(len(waiting))))
    listener = ChosenListener(lambda *_, **__: subscriber, session.TOPICS, nodes, None)
    session.beamform(listener, "mvdr", None, outputs, file, lambda: listener.idle and bool(outputs or left_at_sleeps))
    return left_at_sleeps


def joined(pieces):
    return np.concatenate([piece.samples for piece in pieces], axis=1)


def test_a_pipe_gets_each_frame_at_once_and_a_file_the_same_sound_in_fewer_pieces(monkeypatch):
    frames, piped, beside, alone = [frame(seq) for seq in range(1, 21)], [], [], []
    assert run(monkeypatch, frames, [piped.append], beside.append) == []
    assert run(monkeypatch, frames, [], alone.append) == [0]
    assert [piece.length // 256 for piece in piped] == [1] * 20 + [3]
    for written in (beside, alone):
        assert [piece.length // 256 for piece in written] == [8, 8, 4, 3]
        assert np.array_equal(joined(written), joined(piped))


def test_frames_that_are_held_back_for_a_chosen_node_do_not_pile_up(monkeypatch):
    away = [frame(seq, rows("a", state="missing", valid=False)) for seq in range(10)]
    written = []
    assert run(monkeypatch, [*away, frame(10, rows("a"))], [], written.append, ["a"]) == [0]
    assert written[0].sample == 10 * 256
