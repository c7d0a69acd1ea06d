"""A link as a QR code."""

from functools import lru_cache

import segno
from rich.text import Text

BORDER = 2  # modules. The standard's 4 would not fit a terminal of 24 lines.
_HALVES = " ▄▀█"


@lru_cache(1)
def modules(link: str) -> list[str]:
    """Its rows, with 1 for dark and 0 for light, and the light border around them."""
    code = segno.make(link, error="l", micro=False)
    return ["".join(map(str, row)) for row in code.matrix_iter(border=BORDER)]


def as_text(link: str, encoding: str) -> Text | None:
    """Two rows in each line, or None if the encoding has no blocks. Without colours, it suits a dark terminal."""
    if _HALVES.encode(encoding, "replace").decode(encoding) != _HALVES:
        return None
    rows = [*modules(link), modules(link)[-1]]  # their number is odd
    lines = [
        "".join(_HALVES[2 * (upper == "0") + (lower == "0")] for upper, lower in zip(*pair, strict=True))
        for pair in zip(rows[::2], rows[1::2], strict=True)
    ]
    return Text("\n", no_wrap=True, overflow="crop").join(Text.assemble((line, "#ffffff on #000000")) for line in lines)
