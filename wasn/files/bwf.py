"""The chunks in which a WAV file holds its description: `bext` (EBU Tech 3285), `iXML`, and a plain comment."""

import re
import struct
from contextlib import suppress
from datetime import date
from html import escape

from wasn.files.description import YEARS, Description, StartTime
from wasn.files.names import printable

# Description, originator, its reference, date, time, samples since midnight, version, and fields that stay empty.
BEXT = struct.Struct("<256s32s32s10s8sQH254x")
DESCRIPTION_BYTES = 256
COMMENT_BYTES = 2000  # libsndfile skips a longer one


def chunk(name: bytes, content: bytes) -> bytes:
    return struct.pack("<4sI", name, len(content)) + content + bytes(len(content) % 2)


def description_chunks(description: Description, rate: int) -> bytes:
    """The chunks' length does not depend on the start time. Only iXML has room for any number of names."""
    comment = _whole_lines([f"{line}\n".encode() for line in description.lines()], COMMENT_BYTES).rstrip() + b"\0"
    return b"".join(
        [
            chunk(b"bext", _bext(description, rate)),
            chunk(b"iXML", _ixml(description, rate)),
            chunk(b"LIST", b"INFO" + chunk(b"ICMT", comment)),
        ]
    )


def start_in_bext(content: bytes, rate: int) -> StartTime | None:
    if len(content) < BEXT.size:
        return None
    *_, day_text, clock_text, samples, _ = BEXT.unpack_from(content)
    day = None
    with suppress(ValueError):
        day = date(int(day_text[:4]), int(day_text[5:7]), int(day_text[8:]))  # any separator is allowed
    day = day if day and day.year in YEARS else None
    if samples:
        return StartTime.from_clock(samples / rate, day)
    if day and (clock := re.fullmatch(rb"(\d\d).(\d\d).(\d\d)", clock_text)):
        return StartTime.from_clock(3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3]), day)
    return None


def _bext(description: Description, rate: int) -> bytes:
    lines = [f"{line}\r\n".encode("ascii", "backslashreplace") for line in description.lines()]
    day, clock, samples = "", "", 0
    if start := description.start:
        day = start.moment.date().isoformat() if start.dated else ""
        clock, samples = f"{start.moment:%H:%M:%S}", start.samples_since_midnight(rate)
    return BEXT.pack(_whole_lines(lines, DESCRIPTION_BYTES), b"wasn", b"", day.encode(), clock.encode(), samples, 1)


def _ixml(description: Description, rate: int) -> bytes:
    speed = ""
    if description.start:
        high, low = divmod(description.start.samples_since_midnight(rate), 2**32)
        speed = (
            f"<SPEED><FILE_SAMPLE_RATE>{rate}</FILE_SAMPLE_RATE><TIMESTAMP_SAMPLE_RATE>{rate}</TIMESTAMP_SAMPLE_RATE>"
            f"<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>{high}</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>"
            f"<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO>{low:010}</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO></SPEED>\n"
        )
    tracks = "".join(
        f"<TRACK><CHANNEL_INDEX>{number}</CHANNEL_INDEX><INTERLEAVE_INDEX>{number}</INTERLEAVE_INDEX>"
        f"<NAME>{_xml_text(name)}</NAME></TRACK>\n"
        for number, name in enumerate(description.names, 1)
    )
    text = (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<BWFXML><IXML_VERSION>1.5</IXML_VERSION>\n{speed}'
        f"<TRACK_LIST><TRACK_COUNT>{len(description.names)}</TRACK_COUNT>\n{tracks}</TRACK_LIST></BWFXML>\n"
    ).encode()
    return text + b"\n" * (len(text) % 2)  # not every reader skips the byte that pads a chunk


def _xml_text(name: str) -> str:
    return re.sub("[\ufffe\uffff]", "\ufffd", escape(printable(name), quote=False))  # XML forbids these two


def _whole_lines(lines: list[bytes], limit: int) -> bytes:
    text = b"".join(lines)[:limit]
    return text[: text.rfind(b"\n") + 1]
