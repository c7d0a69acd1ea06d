"""The fusion's keys on disk: its own identity, and the public key of everyone who was invited.

Each is a small file that is written whole or not at all, so a running fusion and any number of `wasn invite`
commands share the folder without a lock.
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from wasn.errors import WasnError
from wasn.wire.endpoints import Endpoint
from wasn.wire.names import check_name
from wasn.wire.tokens import KEY_BYTES, ROLES, Role, Token

VERSION = 1
SERVICE_FOLDER = Path("/var/lib/wasn/keys")  # where systemd/wasn-fusion.service keeps them
_REMEDY = "Restore it from a backup, or delete it and invite again."


def public_key_of(secret_key: bytes) -> bytes:
    return z85.decode(zmq.curve_public(z85.encode(secret_key)))


def default_folder() -> Path:
    """WASN_KEYS, else the system service's folder for those who may write there, else the user's own."""
    if chosen := os.environ.get("WASN_KEYS"):
        return Path(chosen)
    if os.access(SERVICE_FOLDER.parent, os.W_OK):
        return SERVICE_FOLDER
    base = os.environ.get("APPDATA" if sys.platform == "win32" else "XDG_CONFIG_HOME") or "~/.config"
    return Path(base) / "wasn" / "keys"


@dataclass(frozen=True, slots=True)
class FusionIdentity:
    """The fusion's own secret keys."""

    secret_key: bytes
    local_secret_key: bytes
    """Lets in the commands of whoever can read this folder, from this machine only."""

    def __repr__(self) -> str:
        return "FusionIdentity(...)"

    @property
    def public_key(self) -> bytes:
        return public_key_of(self.secret_key)


@dataclass(frozen=True, slots=True)
class KeyringMember:
    """A key that was invited, and the name and role that it is bound to."""

    public_key: bytes
    name: str
    role: Role
    invited: str
    revoked: str | None = None
    """When, in ISO 8601. The entry stays, so that its holder can be told why it is refused."""
    listens: bool = False
    """A node that may subscribe too."""
    browser_host: str | None = None
    """Only for a browser: the host in its link. Its `public_key` is the hash of the link's secret."""

    def may_be(self, role: Role) -> bool:
        return role == self.role or (role == "subscriber" and self.listens)


class Keyring:
    def __init__(self, folder: str | Path | None = None) -> None:
        self.folder = Path(os.path.expanduser(folder or default_folder()))
        self._identity_path = self.folder / "identity.json"

    def identity(self) -> FusionIdentity | None:
        with reading(self._identity_path) as stored:
            return stored and FusionIdentity(
                key_from_hex(stored["secret_key"]), key_from_hex(stored["local_secret_key"])
            )

    def ensure_identity(self) -> FusionIdentity:
        if self.identity() is None:
            keys = {name: os.urandom(KEY_BYTES).hex() for name in ("secret_key", "local_secret_key")}
            store(self._identity_path, keys, overwrite=False)  # if another process was faster, its identity stands
        if (identity := self.identity()) is None:
            raise WasnError(f"{self._identity_path} is damaged. {_REMEDY}")
        return identity

    def member(self, public_key: bytes) -> KeyringMember | None:
        with reading(self._member_path(public_key)) as stored:
            if stored is None:
                return None
            role = ROLES[ROLES.index(stored["role"])]
            name, listens = check_name(stored["name"]), stored.get("listens") is True
            host = stored.get("browser_host")
            return KeyringMember(
                public_key, name, role, str(stored["invited"]), stored["revoked"], listens, host and str(host)
            )

    def members(self) -> list[KeyringMember]:
        self.identity()  # names the cause if the folder cannot be read, where glob would just find nothing
        paths = self.folder.glob("members/" + "[0-9a-f]" * 2 * KEY_BYTES + ".json")
        found = filter(None, (self.member(bytes.fromhex(path.stem)) for path in paths))
        return sorted(found, key=lambda member: (member.name, member.invited))

    def admitted(self, name: str) -> list[KeyringMember]:
        return [member for member in self.members() if member.name == name and not member.revoked]

    def new_token(self, name: str, role: Role, endpoint: Endpoint, *others: Endpoint) -> Token:
        """A token with a new secret key, which is kept nowhere else. It opens nothing until it is admitted."""
        return Token(check_name(name), role, endpoint, self.ensure_identity().public_key, os.urandom(KEY_BYTES), others)

    def admit(self, token: Token) -> None:
        self.admit_key(public_key_of(token.secret_key), token.name, token.role)

    def admit_key(
        self, public_key: bytes, name: str, role: Role, listens: bool = False, browser_host: str | None = None
    ) -> None:
        self._save(KeyringMember(public_key, name, role, _now(), listens=listens, browser_host=browser_host))

    def set_listens(self, member: KeyringMember, listens: bool) -> None:
        self._save(replace(member, listens=listens))

    def revoke(self, member: KeyringMember) -> None:
        self._save(replace(member, revoked=_now()))

    def note_endpoint(self, role: Role, endpoint: Endpoint) -> None:
        """Saves where the fusion listens, for later invitations."""
        if self.noted_endpoint(role) != endpoint:
            store(self.folder / f"{role}-port.json", {"endpoint": str(endpoint)})

    def noted_endpoint(self, role: Role) -> Endpoint | None:
        with reading(self.folder / f"{role}-port.json") as stored:
            return stored and Endpoint.parse(stored["endpoint"], 0)

    def _member_path(self, public_key: bytes) -> Path:
        return self.folder / "members" / f"{public_key.hex()}.json"

    def _save(self, member: KeyringMember) -> None:
        fields = {"name": member.name, "role": member.role, "invited": member.invited, "revoked": member.revoked}
        browser = {"browser_host": member.browser_host} if member.browser_host else {}
        store(self._member_path(member.public_key), fields | {"listens": member.listens} | browser)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def key_from_hex(text: str) -> bytes:
    if len(key := bytes.fromhex(text)) != KEY_BYTES:
        raise ValueError
    return key


@contextmanager
def reading(path: Path, remedy: str = _REMEDY) -> Iterator[Any]:
    """Yields the file's fields, or None if there is no file. A missing or wrong field is reported as damage."""
    try:
        try:
            stored = json.loads(path.read_bytes())
        except FileNotFoundError:
            stored = None
        if stored is not None and stored["version"] > VERSION:
            raise WasnError(f"{path} was written by a newer wasn. Upgrade wasn on this machine.")
        yield stored
    except OSError as error:
        raise WasnError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise WasnError(f"{path} is damaged. {remedy}") from None


def write_private(path: Path, text: str, *, overwrite: bool = True, owner_like: Path | None = None) -> None:
    """Writes a file with mode 600, whole or not at all, and so that it outlasts a power cut."""
    try:
        descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".")
        try:
            with open(descriptor, "w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                if owner_like:
                    _give_to_owner_of(owner_like, descriptor)
                os.fsync(descriptor)
            with suppress(FileExistsError):
                (os.replace if overwrite else os.link)(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        if sys.platform != "win32":
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise WasnError(f"Cannot write {path}: {error.strerror}.") from None


def store(path: Path, fields: dict[str, Any], overwrite: bool = True) -> None:
    _make_private_folder(path.parent)
    text = json.dumps({"version": VERSION, **fields}, indent=2) + "\n"
    write_private(path, text, overwrite=overwrite, owner_like=path.parent)


def _make_private_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_private_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        _give_to_owner_of(folder.parent, folder)


def _give_to_owner_of(folder: Path, made: Path | int) -> None:
    """The fusion's own account must be able to read what `sudo wasn invite` writes."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = folder.stat()
        os.chown(made, owner.st_uid, owner.st_gid, follow_symlinks=isinstance(made, int))
