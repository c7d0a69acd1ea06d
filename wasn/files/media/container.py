"""Opens a container, and reads its packets past damage."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av

from wasn.files.decoder import DamageError

# No playlists among them: a playlist would make FFmpeg open other files and addresses.
FORMATS = "mov,matroska,avi,asf,amr,aac,mpegts,mpeg,flv,mp3,ogg,wav,w64,flac,aiff,caf,ac3,eac3,wv,ape,mxf,dv,nut"
MAX_STREAMS = 1000  # FFmpeg's own limit
MAX_FAILURES = 1000  # in a row, before the rest of a container or a track counts as unreadable
# Before version 19, which has no such argument, PyAV fails on a tag that is not UTF-8.
LENIENT: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


@dataclass(frozen=True, slots=True)
class MediaFile:
    """A whole file, or the `span` of bytes that one of several joined files takes in it."""

    path: Path
    span: tuple[int, int] | None = None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        address, protocols = f"file:{self.path.absolute()}", "file"
        if self.span:
            address, protocols = f"subfile,,start,{self.span[0]},end,{self.span[1]},,:{address}", "subfile,file"
        options = {"protocol_whitelist": protocols, "format_whitelist": FORMATS}
        try:
            container = av.open(address, container_options=options, **LENIENT)
            if container.format.name == "aac":  # its packets are whole, and the parser hides which bytes were skipped
                container.close()
                container = av.open(address, container_options=options | {"fflags": "+noparse"}, **LENIENT)
        except av.FFmpegError:
            cause = f"its format is unknown, it is damaged, or it has over {MAX_STREAMS} tracks"
            raise DamageError(f"is not audio that can be read: {cause}") from None
        with container:
            yield container


def packets(container: Any, streams: Sequence[Any]) -> Iterator[Any]:
    """Raises `DamageError` where no more can be read before the end."""
    wanted = {stream.index for stream in streams}
    for stream in container.streams:
        if stream.index not in wanted and hasattr(stream, "discard"):  # the picture then stays on the disk
            stream.discard = type(stream.discard).all
    failures = 0
    while True:
        try:
            for packet in container.demux(streams):
                if packet.size:
                    failures = 0
                    yield packet
            return
        except IndexError:  # PyAV, at the end of a transport stream in which new streams appeared
            return
        except av.FFmpegError as error:
            if (failures := failures + 1) > MAX_FAILURES:
                raise DamageError(f"is damaged ({error.strerror})") from None


def decode(stream: Any, packet: Any | None) -> list[Any] | None:
    """None if the packet is bad. Without a packet, what the decoder still holds."""
    try:
        return [frame for frame in stream.codec_context.decode(packet) if frame.samples]
    except av.FFmpegError:
        return None


def seconds(stream: Any, ticks: int | None) -> float | None:
    return None if ticks is None else float(ticks * stream.time_base)
