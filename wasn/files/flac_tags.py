"""The block in which a FLAC file holds its description (RFC 9639, 8.6)."""

from wasn.files.description import Description

LAST_BLOCK, VORBIS_COMMENT = 0x80, 4


def comment_block(description: Description, rate: int) -> bytes:
    """The last block before the sound. Its length does not depend on the start time."""
    tags = [*description.name_tags(), "COMMENT=" + "\n".join(description.lines())]
    if len(description.names) > 1:  # without this tag, the count of channels implies a layout of speakers
        tags.append("WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x0")
    if start := description.start:
        tags.append(f"TIME_REFERENCE={start.samples_since_midnight(rate):011}")
        tags += [f"DATE={start.text}"] if start.dated else []
    content = _counted("wasn") + len(tags).to_bytes(4, "little") + b"".join(map(_counted, tags))
    return bytes([LAST_BLOCK | VORBIS_COMMENT]) + len(content).to_bytes(3) + content


def _counted(text: str) -> bytes:
    return len(text.encode()).to_bytes(4, "little") + text.encode()
