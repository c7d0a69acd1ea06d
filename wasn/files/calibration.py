"""A calibration: each device's clock against one of them, and the versioned JSON file that keeps it."""

import json
import os
import unicodedata
from dataclasses import asdict, dataclass, replace
from itertools import dropwhile
from pathlib import Path
from typing import Any

from wasn.errors import WasnError
from wasn.files.atomic import replacing
from wasn.files.names import printable

FORMAT, VERSION = "wasn-calibration", 1
MAX_BYTES = 1 << 20
MAX_PPM = 2500.0  # twice the range that is measured, as between two nodes on either side of the reference
MAX_OFFSET_S = 1e10
MAX_NAME_LENGTH = 64  # of a node


@dataclass(frozen=True, slots=True)
class NodeClock:
    """`sro_ppm` > 0: the node samples faster than the reference. `offset_s` > 0: it began to record later.

    None stands for what was not measured.
    """

    name: str
    sro_ppm: float | None = None
    sro_std_ppm: float | None = None
    offset_s: float | None = None
    offset_std_s: float | None = None


@dataclass(frozen=True, slots=True)
class Calibration:
    """Each device's rate and start against one of them."""

    reference: str  # that one's name
    nodes: tuple[NodeClock, ...]  # the others

    def rates_ppm(self) -> dict[str, tuple[float, float]]:
        """`(sro_ppm, sro_std_ppm)` of each measured device against `reference`, which is among them with zeros."""
        known = {node.name: (node.sro_ppm, node.sro_std_ppm or 0.0) for node in self.nodes if node.sro_ppm is not None}
        return {self.reference: (0.0, 0.0), **known}

    def node_names(self) -> dict[str, str]:
        """Each name as a node can bear it: "Living room (2)" becomes "Living-room-2"."""
        names: dict[str, str] = {}
        for name in (self.reference, *(node.name for node in self.nodes)):
            mapped = _as_node_name(name)
            if not mapped or mapped in names.values():
                cause = f"would be called {mapped!r} like another" if mapped else "has no letter or digit"
                raise WasnError(f"{printable(name)!r} cannot be a node's name: it {cause}. Name each file as its node.")
            names[name] = mapped
        return names

    def as_dict(self) -> dict[str, Any]:
        nodes = [asdict(node) for node in self.nodes]
        return {"format": FORMAT, "version": VERSION, "reference": self.reference, "nodes": nodes}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the file that `wasn fusion --calibration` reads. A name that no node can have is changed in it."""
        names = self.node_names()
        nodes = tuple(replace(node, name=names[node.name]) for node in self.nodes)
        document = Calibration(names[self.reference], nodes).as_dict()
        with replacing(Path(path)) as draft:
            draft.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", "utf-8")


def read_calibration(path: str | os.PathLike[str]) -> Calibration:
    label = printable(str(path))
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"it is larger than {MAX_BYTES >> 20} MiB")
        return _parse(json.loads(data), label)  # from bytes, JSON finds a byte-order mark and UTF-16 by itself
    except OSError as error:
        raise WasnError(f"{label}: cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise WasnError(f"{label}: is not a calibration: {cause}\nMake one with 'wasn calibrate -o FILE'.") from None


def _parse(document: Any, label: str) -> Calibration:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}"')
    version, reference, entries = (document.get(key) for key in ("version", "reference", "nodes"))
    if type(version) is not int or version < 1:
        raise ValueError('"version" must be a whole number from 1')
    if version > VERSION:
        raise WasnError(f"{label}: is a calibration of version {version}, and this wasn reads {VERSION}. Upgrade wasn.")
    if not isinstance(reference, str) or not isinstance(entries, list):
        raise ValueError('it needs a name as "reference" and a list as "nodes"')
    nodes = tuple(_parse_node(entry) for entry in entries)
    reference = _as_name(reference)
    seen = {reference}
    for node in nodes:
        if node.name in seen:
            raise ValueError(f"it lists {node.name!r} twice")
        seen.add(node.name)
    return Calibration(reference, nodes)


def _as_name(text: str) -> str:
    """The name in Unicode NFC, as nodes spell it. A file name on a Mac may store accents apart from their letters."""
    return unicodedata.normalize("NFC", text).strip()


def _as_node_name(text: str) -> str:
    kept = (letter if unicodedata.category(letter)[0] in "LMN" or letter in "._-" else " " for letter in _as_name(text))
    return "".join(dropwhile(lambda letter: not letter.isalnum(), "-".join("".join(kept).split())))[:MAX_NAME_LENGTH]


def _parse_node(entry: Any) -> NodeClock:
    if not isinstance(entry, dict) or not isinstance(name := entry.get("name"), str) or "sro_ppm" not in entry:
        raise ValueError('each node needs a "name" and an "sro_ppm"')

    def number(key: str, low: float, high: float) -> float | None:
        if (value := entry.get(key)) is None:
            return None
        if type(value) not in (int, float) or not low <= value <= high:
            raise ValueError(f'"{key}" of {name!r} is {value!r:.40}, and must be a number from {low:g} to {high:g}')
        return float(value)

    return NodeClock(
        _as_name(name),
        number("sro_ppm", -MAX_PPM, MAX_PPM),
        number("sro_std_ppm", 0, MAX_PPM),
        number("offset_s", -MAX_OFFSET_S, MAX_OFFSET_S),
        number("offset_std_s", 0, MAX_OFFSET_S),
    )
