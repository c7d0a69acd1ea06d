"""What the engine hands out. `time_ns` is on the clock that the caller passes in, and None if there is none."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from wasn.engine.pair import Holder, State

EventKind = Literal[
    "join", "leave", "restart", "missing", "return", "forget",  # nodes come and go
    "stream", "reference",  # a timeline began; another node carries it
    "lock", "step", "slip", "calibration", "contradiction", "groups", "memory",  # alignment
    "fault", "recovery",  # devices
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class EngineChannel:
    """One row of the frames or the audio."""

    node: str
    channel: int
    state: State
    valid: bool  # false where samples were lacking


@dataclass(frozen=True, slots=True)
class EngineFrames:
    """Frames in a row that share their channels' flags. Frame `i` has `seq + i` and begins at `sample + i * hop`."""

    stream: int
    seq: int
    sample: int
    time_ns: int | None
    channels: tuple[EngineChannel, ...]  # the very same object for as long as nothing in it changes
    spectra: NDArray[np.complex64]  # [frame, channel, bin]


@dataclass(frozen=True, slots=True)
class EngineAudio:
    """Aligned samples from `sample` on. `seq` rises by 1 with each block."""

    stream: int
    seq: int
    sample: int
    time_ns: int | None
    channels: tuple[EngineChannel, ...]
    samples: NDArray[np.float32]  # [channel, sample]


@dataclass(frozen=True, slots=True)
class EngineEvent:
    """Something that happened once. The kinds are those of the topic `event/`."""

    kind: EventKind
    node: str | None
    text: str
    time_ns: int | None
    sample: int | None  # where the timeline stood; for a slip, where that happened


@dataclass(slots=True)
class EngineOutput:
    """What `poll` and `flush` return: a list for each output, and the events."""

    stft: list[EngineFrames] = field(default_factory=list)
    sstft: list[EngineFrames] = field(default_factory=list)
    audio: list[EngineAudio] = field(default_factory=list)
    delayed: list[EngineAudio] = field(default_factory=list)
    events: list[EngineEvent] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class EngineNodeStatus:
    """The sound at the timeline's sample `n` is at the node's sample `n + delay_samples`. None means unknown."""

    name: str
    state: State
    channels: int
    sro_ppm: float | None
    sro_std_ppm: float | None
    delay_samples: float | None
    delay_std_samples: float | None
    level_dbfs: float | None
    lost_samples: int  # never arrived, or were not numbers; back-fill lowers it again
    dropped_messages: int
    slips: int
    round_trip_ms: float | None
    fault: str | None
    follows: str | None = None  # the neighbour through which it is aligned
    held_by: Holder | None = None  # the sound that holds its lock: "background" or "talker"


@dataclass(frozen=True, slots=True)
class EngineStatus:
    """What `status` returns. `stream`, `reference` and `sample` are None while there is no timeline."""

    stream: int | None
    reference: str | None
    sample: int | None  # where the next frame begins; the delays are for this sample
    wait_s: float  # how long the output now waits for a late node
    nodes: tuple[EngineNodeStatus, ...]
