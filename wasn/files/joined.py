"""Files that were joined with `cat`. Each former file is decoded by itself, so that no header is taken for sound."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from wasn.files.conform import Conformer, change_remark
from wasn.files.decoder import MAX_RATE, MIN_RATE, DamageError, Decoder, Note, Samples

MAX_JOINED = 1000
ID3V1_BYTES = 128
# A frame of layer III that holds no sound, but flags, the count of frames and the count of bytes.
XING = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{11,36}?(?:Xing|Info)...[\x03\x07\x0b\x0f]....(....)", re.DOTALL)


def skip_id3(file: BinaryIO, at: int) -> int:
    """Where the content begins, after a tag that may stand at `at`."""
    file.seek(at)
    if len(tag := file.read(10)) < 10 or tag[:3] != b"ID3":
        return at
    return at + 10 + sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1]))


def mp3_spans(path: Path) -> list[tuple[int, int]]:
    """The bytes of each MP3 in the file. One that does not state its size runs to the end."""
    starts, size = [0], path.stat().st_size
    with path.open("rb") as file:
        while len(starts) < MAX_JOINED:
            file.seek(first_frame := skip_id3(file, starts[-1]))
            if not (xing := XING.match(file.read(64))):
                break
            file.seek(end := first_frame + max(1, int.from_bytes(xing[1])))
            end += ID3V1_BYTES * (file.read(3) == b"TAG")
            file.seek(following := skip_id3(file, end))
            head = file.read(64)
            if not (XING.match(head) or (following > end and head.startswith(b"\xff"))):
                break
            starts.append(end)
    return list(zip(starts, [*starts[1:], size], strict=True))


def chain(decoders: Sequence[Decoder]) -> Decoder:
    """One after the other, in the form of the first."""
    first = decoders[0]
    if len(decoders) == 1:
        return first

    def pieces(note: Note) -> Iterator[Samples]:
        count = 0
        for number, decoder in enumerate(decoders, 1):

            def note_of_part(problem: str, kind: str = "", count: float = 0, number: int = number) -> None:
                note(f"in joined file {number}, {problem}", kind, count)

            if not MIN_RATE <= decoder.rate <= MAX_RATE:
                raise DamageError(f"goes on at {decoder.rate} Hz")
            if (decoder.rate, decoder.channels) != (first.rate, first.channels):
                remark = change_remark(count / first.rate, decoder.rate, decoder.channels, first.channels)
                note(remark, "form", decoder.channels)
            conformer = Conformer(decoder.rate, first.rate, first.channels)
            for piece in decoder.pieces(note_of_part):
                yield (piece := conformer.convert(piece))
                count += piece.shape[1]
            yield conformer.rest()

    remarks = [remark for decoder in decoders for remark in decoder.remarks]
    joined = f"is {len(decoders)} files joined end to end; all were read"
    return replace(first, frames=None, pieces=pieces, remarks=[joined, *remarks])
