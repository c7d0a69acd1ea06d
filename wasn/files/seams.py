"""Finds where files were joined with `cat`. FFmpeg would stop at some of these seams, and take others for damage."""

import os
import re
from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import BinaryIO

MAX_JOINED = 1000
MAX_BOXES = 1_000_000  # at the top of an MP4; a fragmented one has two for each second or so
SCAN_BYTES, PATTERN_BYTES = 1 << 20, 64
ID3V1_BYTES = 128
# A frame of layer III that holds no sound, but flags, the count of frames and the count of bytes.
XING = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{11,36}?(?:Xing|Info)...[\x03\x07\x0b\x0f]....(....)", re.DOTALL)
ID3 = re.compile(rb"ID3[\x02-\x04]\0[\0\x40\x80][\0-\x7f]{4}")
MP3 = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")
FLAC = re.compile(rb"fLaC[\0\x80]\0\0\x22")
OGG = re.compile(rb"OggS\0\x02\0{8}")  # the first page of a stream
MATROSKA = re.compile(rb"\x1aE\xdf\xa3.{1,40}?(?:matroska|webm)", re.DOTALL)
MP4 = re.compile(rb"....ftyp", re.DOTALL)
AIFF = re.compile(rb"FORM....AIF[FC]", re.DOTALL)


def joined_spans(path: Path) -> list[tuple[int, int]]:
    """The first byte and the end of each joined file. Past `MAX_JOINED`, the last one holds all the rest."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        head = _peek(file, skip_id3(file, 0))
        seams = next((find(file) for signature, find in _FINDERS if signature.match(head)), iter(()))
        return list(pairwise([0, *islice(seams, MAX_JOINED - 1), size]))


def skip_id3(file: BinaryIO, at: int) -> int:
    """Where the content begins, after a tag that may stand at `at`."""
    if len(tag := _peek(file, at, 10)) < 10 or tag[:3] != b"ID3":
        return at
    return at + 10 + sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1]))


def mp4_boxes(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """The place and the name of each box at the top."""
    at, size = 0, file.seek(0, os.SEEK_END)
    for _ in range(MAX_BOXES):
        if at + 8 > size:
            return
        header = _peek(file, at, 16)
        yield at, header[4:8]
        length = int.from_bytes(header[:4])
        if (length := int.from_bytes(header[8:]) if length == 1 else length) < 8:
            return
        at += length


def _mp3_seams(file: BinaryIO) -> Iterator[int]:
    """Finds each seam by the size that a part states, or else as the next ID3 tag that sound follows."""
    at: int | None = 0
    while at is not None:
        first_frame, at = skip_id3(file, at), None
        if xing := XING.match(_peek(file, first_frame)):
            end = first_frame + max(1, int.from_bytes(xing[1]))
            end += ID3V1_BYTES * (_peek(file, end, 3) == b"TAG")
            at = end if XING.match(_peek(file, end)) else None
        if at is None:
            at = next(
                (tag for tag in _scan(file, ID3, first_frame) if MP3.match(_peek(file, skip_id3(file, tag)))), None
            )
        if at is not None:
            yield at


def _flac_seams(file: BinaryIO) -> Iterator[int]:
    return _scan(file, FLAC, skip_id3(file, 0) + 1)


def _ogg_seams(file: BinaryIO) -> Iterator[int]:
    """The streams of one file begin on pages that follow each other."""
    next_page = skip_id3(file, 0)
    for at in _scan(file, OGG, next_page):
        if at != next_page:
            yield at
        segments = int.from_bytes(_peek(file, at + 26, 1))
        next_page = at + 27 + segments + sum(_peek(file, at + 27, segments))


def _matroska_seams(file: BinaryIO) -> Iterator[int]:
    """A browser leaves the segment's size unknown, and only then is the file searched."""
    at: int | None = 0
    while at is not None:
        segment = _element_end(file, at)
        end = _element_end(file, segment) if segment else None
        if (at := next(_scan(file, MATROSKA, end or at + 1), None)) is not None:
            yield at


def _mp4_seams(file: BinaryIO) -> Iterator[int]:
    return (at for at, name in mp4_boxes(file) if at and name == b"ftyp")


def _aiff_seams(file: BinaryIO) -> Iterator[int]:
    at = 0
    while AIFF.match(_peek(file, at := at + 8 + int.from_bytes(_peek(file, at + 4, 4)))):
        yield at


def _element_end(file: BinaryIO, at: int) -> int | None:
    """The end of a Matroska element whose name has four bytes. None if its size is unknown."""
    field = _peek(file, at + 4, 8)
    if not field or not field[0]:
        return None
    width = 9 - field[0].bit_length()
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(field[:width]) & unknown
    return None if size == unknown else min(at + 4 + width + size, file.seek(0, os.SEEK_END))


def _scan(file: BinaryIO, pattern: re.Pattern[bytes], at: int) -> Iterator[int]:
    while data := _peek(file, at, SCAN_BYTES + PATTERN_BYTES):
        yield from (at + match.start() for match in pattern.finditer(data) if match.start() < SCAN_BYTES)
        at += SCAN_BYTES


def _peek(file: BinaryIO, at: int, size: int = PATTERN_BYTES) -> bytes:
    file.seek(at)
    return file.read(size)


_FINDERS: list[tuple[re.Pattern[bytes], Callable[[BinaryIO], Iterator[int]]]] = [
    (MP3, _mp3_seams),
    (FLAC, _flac_seams),
    (OGG, _ogg_seams),
    (MATROSKA, _matroska_seams),
    (MP4, _mp4_seams),
    (AIFF, _aiff_seams),
]
