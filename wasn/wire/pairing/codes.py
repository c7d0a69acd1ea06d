"""The short codes: their form, and when each is valid. It owns no socket and reads no clock."""

import re
import secrets
import unicodedata
from dataclasses import dataclass, field
from typing import Literal

from wasn.config import hide_tokens
from wasn.errors import UsageError

ALPHABET = "0123456789abcdefghjkmnpqrstvwxyz"  # Crockford's base 32, which leaves out what is easily misread
TAG_LENGTH, SERIAL_LENGTH, SECRET_LENGTH = 2, 2, 8  # the secret has 40 bits
LABEL_LENGTH = TAG_LENGTH + SERIAL_LENGTH
LIFETIME_S = 600.0
MAX_WRONG_GUESSES = 3
MAX_ENDED = 256  # codes whose holders can still be told what became of them

End = Literal["used", "expired", "void"]

_MISREAD = str.maketrans("ilo", "110")


@dataclass(frozen=True, slots=True)
class Code:
    label: str
    """Public. Its tag names the server, and the rest tells that server's codes apart."""
    secret: str = field(repr=False)

    @property
    def tag(self) -> str:
        return self.label[:TAG_LENGTH]

    def reveal(self) -> str:
        return f"{self.label}-{self.secret[:4]}-{self.secret[4:]}"

    @classmethod
    def parse(cls, text: str) -> "Code":
        """Reads a code as it was typed or pasted: in either case, and with any dashes, spaces or quotes."""
        if hide_tokens(text) != text:
            raise UsageError("That is a token, not a code. Use it with: wasn node --token-file FILE")
        letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text[:100])).lower().translate(_MISREAD)
        if len(letters) != LABEL_LENGTH + SECRET_LENGTH or not set(letters) <= set(ALPHABET):
            raise UsageError(
                "That is not a code. 'wasn start' shows one on the first machine: three groups of four letters and"
                " digits, as in 7k3m-x9qd-42fw."
            )
        return cls(letters[:LABEL_LENGTH], letters[LABEL_LENGTH:])


class Codes:
    """One server's codes. At most one is valid at a time."""

    def __init__(self) -> None:
        self.tag = _random(TAG_LENGTH)
        self.current: Code | None = None
        self.ended: dict[str, End] = {}  # by label, the oldest first
        self._expires_s = 0.0
        self._wrong_guesses = 0

    def issue(self, now_s: float) -> Code:
        while (label := self.tag + _random(SERIAL_LENGTH)) in self.ended:
            pass
        self.current = Code(label, _random(SECRET_LENGTH))
        self._expires_s, self._wrong_guesses = now_s + LIFETIME_S, 0
        return self.current

    def expire(self, now_s: float) -> None:
        if now_s >= self._expires_s:
            self.end("expired")

    def count_wrong_guess(self) -> None:
        self._wrong_guesses += 1
        if self._wrong_guesses >= MAX_WRONG_GUESSES:
            self.end("void")

    def end(self, how: End) -> None:
        if self.current:
            self.ended[self.current.label], self.current = how, None
            if len(self.ended) > MAX_ENDED:
                del self.ended[next(iter(self.ended))]


def _random(length: int) -> str:
    return "".join(secrets.choice(ALPHABET) for _ in range(length))
