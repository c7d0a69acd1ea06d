"""What a part's side file tells: its channels, their states and their gaps. Places are samples from its start."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Literal

from wasn.files.description import EPOCH
from wasn.recorder.columns import Column
from wasn.wire.topics import Audio

FORMAT, VERSION = "wasn-recording", 1

Cause = Literal[
    "absent",  # the node was not part of the network
    "invalid",  # the fusion lacked its samples
    "lost",  # between the fusion and the recorder
    "restart",  # between two streams
]


@dataclass(slots=True)
class _ChannelHistory:
    states: list[dict[str, Any]] = field(default_factory=list)
    gaps: list[dict[str, Any]] = field(default_factory=list)


class SideFile:
    def __init__(self, part: int, rate: int, start_time_ns: int) -> None:
        self._part, self._rate, self._start_time_ns = part, rate, start_time_ns
        self._streams: list[dict[str, Any]] = []
        self._histories: dict[Column, _ChannelHistory] = {}
        self.entries = 0
        self.length = 0

    def add_channels(self, columns: Sequence[Column]) -> None:
        for column in columns:
            self._histories[column] = _ChannelHistory()
            if self.length:
                self._note(self._histories[column], 0, self.length, "missing", "absent")

    def add_audio(self, audio: Audio) -> None:
        if not self._streams or self._streams[-1]["stream"] != audio.stream:
            self._streams.append(
                {"start": self.length, "stream": audio.stream, "sample": audio.sample, "time_ns": audio.time_ns}
            )
            self.entries += 1
        rows = {(row.node, row.channel): row for row in audio.channels}
        for column, history in self._histories.items():
            if row := rows.get(column):
                self._note(history, self.length, audio.length, row.state, None if row.valid else "invalid")
            else:
                self._note(history, self.length, audio.length, "missing", "absent")
        self.length += audio.length

    def add_silence(self, length: int, cause: Cause) -> None:
        for history in self._histories.values():
            self._note(history, self.length, length, "missing", cause)
        self.length += length

    def present(self) -> list[Column]:
        """The channels that were in the network at some time."""
        never = {"start": 0, "end": self.length, "cause": "absent"}
        return [column for column, history in self._histories.items() if history.gaps != [never]]

    def text(self, places: Mapping[Column, tuple[str, int]], length: int, complete: bool) -> str:
        """`places` gives each channel's file and its index there, and `length` what those files hold."""
        channels = [
            {
                "node": column[0],
                "channel": column[1],
                "file": places[column][0],
                "index": places[column][1],
                "states": [state for state in history.states if state["start"] < length],
                "gaps": [gap | {"end": min(gap["end"], length)} for gap in history.gaps if gap["start"] < length],
            }
            for column, history in self._histories.items()
        ]
        content = {
            "format": FORMAT,
            "version": VERSION,
            "part": self._part,
            "complete": complete,
            "rate": self._rate,
            "samples": length,
            "start_time": (EPOCH + timedelta(microseconds=self._start_time_ns // 1000)).isoformat(),
            "streams": self._streams,
            "channels": channels,
        }
        return json.dumps(content, indent=1) + "\n"

    def _note(self, history: _ChannelHistory, start: int, length: int, state: str, cause: Cause | None) -> None:
        if not history.states or history.states[-1]["state"] != state:
            history.states.append({"start": start, "state": state})
            self.entries += 1
        if cause is None:
            return
        if history.gaps and (history.gaps[-1]["end"], history.gaps[-1]["cause"]) == (start, cause):
            history.gaps[-1]["end"] += length
        else:
            history.gaps.append({"start": start, "end": start + length, "cause": cause})
            self.entries += 1
