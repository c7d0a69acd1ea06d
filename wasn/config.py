"""Reads versioned TOML files of settings, in any encoding and with any line ends that editors use."""

import codecs
import dataclasses
import difflib
import os
import re
import tomllib
import typing
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar

from wasn.errors import UsageError

VERSION = 1
MAX_FILE_BYTES = 64 * 1024  # fifty times a commented profile
MAX_LINE_LENGTH = 1000  # which also bounds dotted keys, on which tomllib spends quadratic memory

Settings = TypeVar("Settings")

_IN_WORDS = {
    bool: "true or false, without quotes",
    int: "a whole number, without quotes",
    float: "a number such as 2.5, without quotes",
    str: "text in quotes",
    Path: "a path in quotes",
}
_BACKSLASH_HINT = "Write a Windows path in 'single quotes', or with / for \\."
_TOKEN_HINT = "a token is secret, so it belongs in a file of its own, which token_file names."
_SYNTAX_HINTS = [
    (r"[“”‘’„]", 'Use straight quotes, as in "this".'),  # noqa: RUF001
    (r"\u00a0", "It holds a no-break space: type the line again."),
    (r'"[^"]*\\', _BACKSLASH_HINT),
    (r"=\s*\d+,\d", "Write a decimal point, as in 2.5, or a list, as in [1, 2]."),
    (r"=\s*(True|TRUE|False|FALSE|yes|no)\b", "Write true or false, in lower case."),
    (r"=\s*[^\W\d]|=\s*/", 'Text needs quotes, as in name = "kitchen".'),
    (r"^[^=]*$", "A line has the form: key = value."),
]


def load_settings(kind: type[Settings], path: Path | None, /, **flags: Any) -> Settings:
    """Builds the dataclass `kind` from its defaults, then the file at `path`, then the `flags` that are not None."""
    flags = {key: tuple(flag) if isinstance(flag, list) else flag for key, flag in flags.items() if flag is not None}
    if path is None:
        return kind(**flags)
    file = _SettingsFile(path)
    values = {key: value for key, value in file.values_for(kind).items() if key not in flags}
    try:
        return kind(**values, **flags)
    except UsageError as error:
        # The setting to blame is one without which this error goes away.
        for key in values:
            if _complaint(kind, {other: values[other] for other in values if other != key} | flags) != str(error):
                raise file.error(key, str(error)) from None
        raise


def _complaint(kind: type, values: dict[str, Any]) -> str | None:
    try:
        kind(**values)
    except UsageError as error:
        return str(error)
    return None


class _SettingsFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._lines = read_text(path).split("\n")
        self._table = self._parse()

    def values_for(self, kind: Any) -> dict[str, Any]:
        version = self._table.get("version", VERSION)
        if type(version) is not int or version < 1:
            raise self.error("version", f"write version = {VERSION}.")
        if version > VERSION:
            raise self.error(
                "version", f"this file is for a newer wasn, and this one reads version {VERSION}. Upgrade."
            )
        types = typing.get_type_hints(kind)
        known = ["version", *(field.name for field in dataclasses.fields(kind))]
        values = {}
        for written, value in self._table.items():
            key = written.replace("-", "_")  # as its flag is spelled
            if key not in known:
                raise self.error(written, _describe_unknown(written, value, known))
            if key in values:
                raise self.error(key, "this is set twice, once with '-' and once with '_'.")
            if key != "version":
                values[key] = self._convert(key, value, types[key])
        return values

    def error(self, key: str, problem: str) -> UsageError:
        start = re.compile(rf"""[\s\[]*["']?{re.escape(key.replace("-", "_"))}["']?\s*[=.\]]""")
        numbers = [number for number, line in enumerate(self._lines, 1) if start.match(line.replace("-", "_"))]
        return self._error_at(numbers[0] if numbers else None, problem)

    def _error_at(self, line: int | None, problem: str) -> UsageError:
        return UsageError(hide_tokens(f"{self._path}{f', line {line}' if line else ''}: {problem}"))

    def _parse(self) -> dict[str, Any]:
        for number, line in enumerate(self._lines, 1):
            if len(line) > MAX_LINE_LENGTH:
                raise self._error_at(number, f"this line is longer than {MAX_LINE_LENGTH} characters.")
        try:
            return tomllib.loads("\n".join(self._lines) + "\n")
        except RecursionError:
            raise self._error_at(None, "its lists are nested too deeply.") from None
        except tomllib.TOMLDecodeError as error:
            place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
            if place is None:
                raise self._error_at(None, "it ends in the middle of a value. Is a quote or a ] missing?") from None
            problem, number = place[1], int(place[2])
            if "overwrite" in problem:
                raise self._error_at(number, "this key is set twice.") from None
            hint = next((hint for sign, hint in _SYNTAX_HINTS if re.search(sign, self._lines[number - 1])), "")
            raise self._error_at(number, f"this is not TOML ({problem}). {hint}".strip()) from None

    def _convert(self, key: str, value: Any, wanted: Any) -> Any:
        if isinstance(wanted, UnionType):
            (wanted,) = set(typing.get_args(wanted)) - {NoneType}
        if typing.get_origin(wanted) is tuple:
            items = value if isinstance(value, list) else [value]
            return tuple(self._convert(key, item, typing.get_args(wanted)[0]) for item in items)
        if type(value) is int and wanted in (float, str) and abs(value) < 2**63:
            return wanted(value)
        if type(value) is not (str if wanted is Path else wanted):
            raise self.error(key, f"{key} takes {_IN_WORDS[wanted]}.")
        if isinstance(value, str) and hide_tokens(value) != value:
            raise self.error(key, _TOKEN_HINT)
        if isinstance(value, str) and re.search(r"[\x00-\x1f]", value):  # "C:\temp" holds a tab
            raise self.error(key, f"{key} holds a control character. {_BACKSLASH_HINT}")
        # A service has no meaningful working directory, so a path counts from the file that names it.
        return self._path.parent / os.path.expanduser(value) if wanted is Path else value


def _describe_unknown(key: str, value: Any, known: list[str]) -> str:
    if isinstance(value, dict):
        return f"there are no sections. Put the settings of {key[:40]!r} at the top level."
    if key == "token":
        return _TOKEN_HINT
    close = difflib.get_close_matches(key.lower().replace("-", "_"), known, n=1)
    advice = f"Did you mean {close[0]!r}?" if close else f"The settings are: {', '.join(known)}."
    return f"there is no setting {hide_tokens(key)[:40]!r}. {advice}"


def hide_tokens(text: str) -> str:
    """`text` without the secret of any invitation token that a user has put in the wrong place."""
    return re.sub(r"(wasn\d{1,3}_)[\w-]{20,}", r"\1...", text, flags=re.ASCII)


def read_text(path: Path) -> str:
    """A small text file in UTF-8 or UTF-16, without its byte-order mark and with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(hide_tokens(f"Cannot read {path}: {error.strerror}.")) from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"{path} is larger than {MAX_FILE_BYTES // 1024} KiB. Is it the right file?")
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise UsageError(f"{path}, line {line}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Our files start with an ASCII character, so a zero byte gives UTF-16 away even without the mark.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")
