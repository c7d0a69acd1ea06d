"""What a machine keeps once it has joined a fusion by a code: a file for each of its names, beside its own keys."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import Keyring, key_from_hex, reading, store
from wasn.wire.names import check_name
from wasn.wire.tokens import Role, Token

_REMEDY = "Join again with a new code."


@dataclass(frozen=True, slots=True)
class Joined:
    name: str
    nodes: Endpoint
    """The address at which the fusion last accepted this node."""
    topic_port: int
    fusion_key: bytes = field(repr=False)
    secret_key: bytes = field(repr=False)
    code: str = ""
    """Spent, and kept only so that the same command can be run again."""
    device: str | None = None
    channels: tuple[int, ...] | None = None
    device_rate: int | None = None

    def token(self, role: Role) -> Token:
        endpoint = self.nodes if role == "node" else Endpoint(self.nodes.host, self.topic_port)
        return Token(self.name, role, endpoint, self.fusion_key, self.secret_key)

    def save(self) -> None:
        keys = {"fusion_key": self.fusion_key.hex(), "secret_key": self.secret_key.hex(), "code": self.code}
        source = {"device": self.device, "channels": self.channels, "device_rate": self.device_rate}
        store(path_of(self.name), {"nodes": str(self.nodes), "topic_port": self.topic_port} | keys | source)


def folder() -> Path:
    return Keyring().folder / "joined"


def path_of(name: str) -> Path:
    return folder() / f"node-{check_name(name)}.json"  # with a prefix, since Windows keeps "aux" and "con" for devices


def check_writable() -> None:
    trial = folder() / f"trial-{os.getpid()}.json"
    store(trial, {})
    trial.unlink()


def names() -> list[str]:
    """The one that was saved last comes first."""
    paths = sorted(folder().glob("node-*.json"), key=lambda path: path.stat().st_mtime_ns, reverse=True)
    return [path.stem.removeprefix("node-") for path in paths]


def load(name: str | None = None) -> Joined | None:
    """By default, the one that was saved last."""
    if (name := name or next(iter(names()), None)) is None:
        return None
    with reading(path_of(name), _REMEDY) as stored:
        if stored is None:
            return None
        device, channels, rate = stored["device"], stored["channels"], stored["device_rate"]
        return Joined(
            check_name(name),
            Endpoint.parse(stored["nodes"], 0),
            Endpoint.parse(f"localhost:{stored['topic_port']}", 0).port,
            key_from_hex(stored["fusion_key"]),
            key_from_hex(stored["secret_key"]),
            str(stored["code"]),
            None if device is None else str(device),
            None if channels is None else tuple(map(int, channels)),
            None if rate is None else int(rate),
        )
