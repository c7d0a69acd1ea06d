"""Output files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from wasn.errors import UsageError, WasnError
from wasn.files.names import printable

BUSY_S = 2.0  # Windows cannot replace a file that anything has open, and virus scanners open them all for a moment
RETRY_S = 0.05


class BusyError(WasnError):
    """Another program keeps the file from being replaced."""


def write_error(path: Path, cause: str | None) -> WasnError:
    return WasnError(f"{printable(str(path))}: cannot be written: {cause}")


def creation_error(path: Path, error: OSError) -> WasnError:
    return write_error(path, "its folder does not exist" if isinstance(error, FileNotFoundError) else error.strerror)


@contextmanager
def replacing(path: Path, patience_s: float = BUSY_S) -> Iterator[Path]:
    """A new, empty file that takes the place of `path` if the block ends well, and is removed if not.

    Its content is on the disk before it gets the name, so a power cut leaves the old file or the new one.
    """
    target = Path(os.path.realpath(path))
    draft = _new_draft(path, target)
    try:
        yield draft
        try:
            _put_in_place(draft, target, time.monotonic() + patience_s)
        except PermissionError:
            raise BusyError(f"{printable(str(path))}: cannot be replaced. Has another program opened it?") from None
        except OSError as error:
            raise write_error(path, error.strerror) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: Path) -> None:
    """Fails now as `replacing` would later, before long work is done."""
    _new_draft(path, Path(os.path.realpath(path))).unlink()


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuses an output that is an input or another output, under whatever name."""
    for place, output in enumerate(outputs):
        for others, role in ((inputs, "one of the inputs"), (outputs[:place], "named for two outputs")):
            if any(_same_file(output, other) for other in others):
                raise UsageError(f"{printable(str(output))}: is {role}; choose another name for the output")


def draft_beside(path: Path) -> Path:
    """An unused, hidden name in the same folder, from which a rename is atomic."""
    return path.with_name(f".wasn-{secrets.token_hex(6)}.part")


def _put_in_place(draft: Path, target: Path, deadline_s: float) -> None:
    _sync(draft, os.O_RDWR)
    if target.exists():
        shutil.copymode(target, draft)
    while True:
        try:
            draft.replace(target)
            break
        except PermissionError:
            if time.monotonic() >= deadline_s:
                raise
            time.sleep(RETRY_S)
    with suppress(OSError):  # Windows cannot open a folder
        _sync(target.parent, os.O_RDONLY)


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def _new_draft(path: Path, target: Path) -> Path:
    label = printable(str(path))
    if target.exists() and not target.is_file():
        raise UsageError(f"{label}: is {'a folder' if target.is_dir() else 'not a regular file'}; name a file to write")
    if target.exists() and not os.access(target, os.W_OK):
        raise write_error(path, "it is read-only")
    draft = draft_beside(target)
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise creation_error(path, error) from None
    return draft
