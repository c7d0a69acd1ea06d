"""How the fusion of `wasn start` differs from a plain one, and how settings are passed to a child."""

from dataclasses import dataclass, fields, replace
from typing import Any

from wasn import extras
from wasn.errors import UsageError
from wasn.fusion.settings import FusionSettings
from wasn.wire.discovery import EVERY_INTERFACE
from wasn.wire.endpoints import MAX_PORT, NODE_PORT, TOPIC_PORT, WEB_PORT, Endpoint

LISTENERS_OFFSET = 3  # other machines subscribe this far above the nodes' port, so 5571 stays local and needs no key
WEB_OFFSET = WEB_PORT - NODE_PORT


@dataclass(frozen=True, slots=True)
class StartSettings(FusionSettings):
    listen: str = f"tcp://0.0.0.0:{NODE_PORT}"
    discover: tuple[str, ...] = (EVERY_INTERFACE,)

    def for_fusion(self, browsers: bool = True) -> FusionSettings:
        if self.insecure:
            raise UsageError("'wasn start' always asks for keys. For an open network, run 'wasn fusion --insecure'.")
        plain = FusionSettings(**{entry.name: getattr(self, entry.name) for entry in fields(FusionSettings)})
        nodes = Endpoint.parse(self.listen, NODE_PORT).resolved()
        if nodes.port + WEB_OFFSET > MAX_PORT:
            raise UsageError(f"'wasn start' needs the {WEB_OFFSET} ports above {nodes.port} too. Choose a lower one.")
        if browsers and self.web is None and extras.is_installed("browser"):
            plain = replace(plain, web=str(Endpoint(nodes.host, nodes.port and nodes.port + WEB_OFFSET)))
        elif not browsers or self.web is None:
            plain = replace(plain, web=None, web_certificate=None, web_key=None)
        if nodes.is_loopback:
            return replace(plain, require_keys=True)  # a joined node always uses its key, so the port must ask for one
        if self.also_publish or not Endpoint.parse(self.publish, TOPIC_PORT).resolved().is_loopback:
            return plain
        return replace(plain, also_publish=str(Endpoint(nodes.host, nodes.port and nodes.port + LISTENERS_OFFSET)))


def as_flags(settings: Any) -> list[str]:
    """The flags that give a daemon these settings. A setting has its flag's name."""
    flags = []
    for entry in fields(settings):
        flag, value = "--" + entry.name.replace("_", "-"), getattr(settings, entry.name)
        if value == entry.default:
            continue
        if entry.name == "remember":
            flags.append("--no-memory")
        elif value is True:
            flags.append(flag)
        elif entry.name == "channels":
            flags.append(f"{flag}={','.join(map(str, value))}")
        else:
            flags += [f"{flag}={item}" for item in (value if isinstance(value, tuple) else [value])]
    return flags
