"""Names a recording's files, and refuses to overwrite any without --overwrite."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from wasn.errors import UsageError, WasnError
from wasn.files.atomic import creation_error
from wasn.files.audio import MAX_CHANNELS
from wasn.files.growing import MAX_FLAC_CHANNELS, Encoding
from wasn.files.names import MAX_FILE_NAME_BYTES, node_tags, printable
from wasn.files.wav_format import Bits
from wasn.recorder.columns import Column

SUFFIXES = (".wav", ".flac")
TAG_BYTES = 25  # the most that is added to a file's name, not counting a node's name


class FileNames:
    """OUT.wav and OUT.wav.json, then OUT.part002.wav and so on.

    Channels that do not fit go to OUT.ch009.flac. With `per_node`, the sound is in OUT.node-NAME.wav.
    """

    def __init__(self, output: Path, overwrite: bool, bits: Bits | None = None, per_node: bool = False) -> None:
        self._output = output
        self._overwrite = overwrite
        self._nodes: list[str] | None = [] if per_node else None  # of all parts, so that each keeps its tag
        self.encoding = Encoding.for_output(output, bits, SUFFIXES)
        self.max_channels = MAX_FLAC_CHANNELS if self.encoding.suffix == ".flac" else MAX_CHANNELS
        if len(output.name.encode(errors="replace")) + TAG_BYTES > MAX_FILE_NAME_BYTES:
            raise UsageError(f"{printable(str(output))}: the name is too long")
        self.sounds(1, [])  # refuses a name that leaves no room for a node's
        try:
            tempfile.TemporaryFile(dir=output.parent).close()
        except OSError as error:
            raise creation_error(output, error) from None
        self._earlier_files()

    def sounds(self, part: int, columns: Sequence[Column]) -> dict[Path, list[Column]]:
        """The files for these channels. More channels at the end move none of the earlier ones."""
        groups = {"": list(columns)}
        if self._nodes is not None:
            self._nodes = list(dict.fromkeys([*self._nodes, *(node for node, _ in columns)]))
            tags = zip(node_tags(self._nodes, self._output, TAG_BYTES), self._nodes, strict=True)
            groups = {tag: [column for column in columns if column[0] == node] for tag, node in tags}
        return {
            self._path(part, (f".ch{first + 1:03}" if first else "") + tag): group[first : first + self.max_channels]
            for tag, group in groups.items()
            for first in range(0, len(group), self.max_channels)
        }

    def side(self, part: int, spare: bool = False) -> Path:
        """The `spare` name is for when another program keeps the usual one from being replaced."""
        path = self._path(part)
        return path.with_name(path.name + (".final.json" if spare else ".json"))

    def remove_earlier(self) -> None:
        """Removes every file of the earlier recording, or its later parts would be taken for parts of this one."""
        for path in self._earlier_files():
            path.unlink()

    def _path(self, part: int, tags: str = "") -> Path:
        tags = (f".part{part:03}" if part > 1 else "") + tags
        return self._output.with_name(self._output.stem + tags + self._output.suffix)

    def _earlier_files(self) -> list[Path]:
        stem, suffix = re.escape(self._output.stem), re.escape(self._output.suffix)
        ours = re.compile(rf"{stem}(\.part\d{{3,}})?(\.ch\d{{3,}})?(\.node-\S*)?{suffix}((\.final)?\.json)?")
        found = {path for path in self._output.parent.iterdir() if ours.fullmatch(path.name)}
        if not found and self._output.exists():  # under another case, on macOS or Windows
            found = {self._output}
        for path in sorted(found):
            if path.exists() and not path.is_file():
                raise UsageError(f"{printable(str(path))}: is not a regular file; choose another name")
            if not self._overwrite:
                raise WasnError(f"{printable(str(path))}: exists already. Choose another name, or add --overwrite.")
        return sorted(found)
