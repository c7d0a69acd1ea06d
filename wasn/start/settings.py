"""How the fusion of `wasn start` differs from a plain one."""

from dataclasses import dataclass, fields, replace

from wasn.errors import UsageError
from wasn.fusion.settings import FusionSettings
from wasn.wire.discovery import EVERY_INTERFACE
from wasn.wire.endpoints import MAX_PORT, NODE_PORT, TOPIC_PORT, Endpoint

LISTENERS_OFFSET = 3  # other machines listen this much above the nodes' port, so that 5571 needs no key on this one


@dataclass(frozen=True, slots=True)
class StartSettings(FusionSettings):
    listen: str = f"tcp://0.0.0.0:{NODE_PORT}"
    discover: tuple[str, ...] = (EVERY_INTERFACE,)

    def for_fusion(self) -> FusionSettings:
        if self.insecure:
            raise UsageError("'wasn start' always asks for keys. For an open network, run 'wasn fusion --insecure'.")
        plain = FusionSettings(**{entry.name: getattr(self, entry.name) for entry in fields(FusionSettings)})
        nodes = Endpoint.parse(self.listen, NODE_PORT).resolved()
        if nodes.port + LISTENERS_OFFSET > MAX_PORT:
            raise UsageError(f"'wasn start' needs the {LISTENERS_OFFSET} ports above {nodes.port} too. Choose a lower.")
        if nodes.is_loopback:
            return replace(plain, require_keys=True)  # a key from a code opens only a port that asks for one
        if self.also_publish or not Endpoint.parse(self.publish, TOPIC_PORT).resolved().is_loopback:
            return plain
        return replace(plain, also_publish=str(Endpoint(nodes.host, nodes.port and nodes.port + LISTENERS_OFFSET)))
