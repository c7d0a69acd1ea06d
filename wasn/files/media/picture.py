"""Where a video's picture begins and ends, by the container's timestamps."""

import math
from contextlib import suppress
from typing import Any

from wasn.files.decoder import DamageError
from wasn.files.media.container import MediaFile, packets, seconds
from wasn.files.media.timestamps import MAX_GAP_S

STILL_CODECS = ("mjpeg", "png", "bmp", "gif", "webp")  # of cover art, which has no frame rate
MIN_SHARE = 0.5  # a picture that covers less of the sound is a still, and does not set the sound's length
MAX_REORDER_S = 2.0  # timestamps that run further back than this start anew


def find_picture(container: Any) -> Any | None:
    for stream in container.streams.video:
        if stream.average_rate or getattr(stream.codec_context, "name", None) not in STILL_CODECS:
            return stream
    return None


def picture_start_s(picture: Any) -> float | None:
    return seconds(picture, picture.start_time)


def picture_end_s(file: MediaFile, start_s: float) -> float | None:
    """Where the picture ends. None if the sound should not be cut or padded to it."""
    with file.opened() as container:
        streams: list[Any] = [find_picture(container), *container.streams.audio]
        if container.format.name.startswith("mov") and all(stream.duration for stream in streams):
            ends_s = [float(((each.start_time or 0) + each.duration) * each.time_base) for each in streams]
        else:  # the others' headers are guesses, or lack the length
            ends_s = _last_packets_s(container, streams)
    if not ends_s or ends_s[0] - start_s < MIN_SHARE * (max(ends_s) - start_s):
        return None
    return ends_s[0] if ends_s[0] - max(ends_s[1:]) <= MAX_GAP_S else None


def _last_packets_s(container: Any, streams: list[Any]) -> list[float]:
    ticks_s = {stream.index: float(stream.time_base) for stream in streams}
    ends_s = dict.fromkeys(ticks_s, -math.inf)
    frame_s = float(1 / streams[0].average_rate) if streams[0].average_rate else 0.0
    with suppress(DamageError):
        for packet in packets(container, streams):
            if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
                index = packet.stream.index
                end_s = stamp * ticks_s[index] + ((packet.duration or 0) * ticks_s[index] or frame_s)
                if math.isfinite(ends_s[index]) and not -MAX_REORDER_S <= end_s - ends_s[index] <= MAX_GAP_S:
                    return []
                ends_s[index] = max(ends_s[index], end_s)
    return list(ends_s.values()) if math.isfinite(ends_s[streams[0].index]) else []
