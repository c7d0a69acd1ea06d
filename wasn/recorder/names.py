"""What a recording's files are called, and the promise to overwrite none unasked."""

import re
import tempfile
from pathlib import Path

from wasn.errors import UsageError, WasnError
from wasn.files.names import printable
from wasn.recorder.growing import FORMATS

MAX_NAME_BYTES = 230  # leaves room for the longest ending within the 255 that file systems allow


class Names:
    """OUT.wav and OUT.wav.json, then OUT.part002.wav and so on. Channels that do not fit go to OUT.ch009.flac."""

    def __init__(self, output: Path, overwrite: bool) -> None:
        self._output = output
        self._overwrite = overwrite
        label = printable(str(output))
        if output.suffix.lower() not in FORMATS:
            raise UsageError(f"{label}: the output's name must end in {' or '.join(FORMATS)}")
        if len(output.name.encode(errors="replace")) > MAX_NAME_BYTES:
            raise UsageError(f"{label}: the name is too long")
        self.format = FORMATS[output.suffix.lower()]
        try:
            tempfile.TemporaryFile(dir=output.parent).close()
        except OSError as error:
            cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror
            raise WasnError(f"{label}: cannot be written: {cause}") from None
        self._earlier_files()

    def sound(self, part: int, first_channel: int = 0) -> Path:
        tags = (f".part{part:03}" if part > 1 else "") + (f".ch{first_channel + 1:03}" if first_channel else "")
        return self._output.with_name(self._output.stem + tags + self._output.suffix)

    def side(self, part: int) -> Path:
        sound = self.sound(part)
        return sound.with_name(f"{sound.name}.json")

    def make_way(self) -> None:
        """Removes all of the earlier recording, or its later parts would pass for this one's."""
        for path in self._earlier_files():
            path.unlink()

    def _earlier_files(self) -> list[Path]:
        stem, suffix = re.escape(self._output.stem), re.escape(self._output.suffix)
        ours = re.compile(rf"{stem}(\.part\d{{3,}})?(\.ch\d{{3,}})?{suffix}(\.json)?")
        found = {path for path in self._output.parent.iterdir() if ours.fullmatch(path.name)}
        if not found and self._output.exists():  # under another case, on macOS or Windows
            found = {self._output}
        for path in sorted(found):
            if path.exists() and not path.is_file():
                raise UsageError(f"{printable(str(path))}: is not a regular file; choose another name")
            if not self._overwrite:
                raise WasnError(f"{printable(str(path))}: exists already. Choose another name, or add --overwrite.")
        return sorted(found)
