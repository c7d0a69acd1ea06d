"""`wasn join`: gets a key for a code or takes the one that was kept, and runs the ordinary node with it."""

import logging
import sys
from dataclasses import replace

from wasn.errors import UsageError, WasnError
from wasn.node.daemon import run_node
from wasn.node.settings import NodeSettings
from wasn.wire import joined
from wasn.wire.endpoints import NODE_PORT, Endpoint
from wasn.wire.joined import Joined
from wasn.wire.names import host_name
from wasn.wire.pairing.codes import Code

log = logging.getLogger(__name__)


def run_joined(code: str | None, settings: NodeSettings) -> None:
    kept = _kept(settings.name) if code is None else _key_for(Code.parse(code), settings)
    if settings.file is None and (settings.device, settings.channels, settings.device_rate) == (None, None, None):
        settings = replace(settings, device=kept.device, channels=kept.channels, device_rate=kept.device_rate)
    settings = replace(settings, name=kept.name, device=settings.device or None)
    if settings.fusion:
        kept = replace(kept, nodes=Endpoint.parse(settings.fusion, kept.nodes.port))
    if settings.file is None:
        kept = replace(kept, device=settings.device, channels=settings.channels, device_rate=settings.device_rate)

    def remember(address: Endpoint) -> None:
        """Only what has worked is kept, so a mistyped flag does no lasting harm."""
        try:
            if (stored := joined.load(kept.name)) and stored.secret_key == kept.secret_key:
                replace(kept, nodes=address).save()
        except (WasnError, OSError) as error:
            log.warning("cannot note the fusion's address: %s", error)

    run_node(settings, kept.token("node"), remember)


def forget(name: str | None) -> None:
    name = name or _kept(None).name
    if not joined.path_of(name).exists():
        _kept(name)  # raises, and says which names there are
    joined.path_of(name).unlink()
    _tell(f"Deleted the key of {name}. To free the name, run on the fusion's machine: wasn invite --revoke {name}")


def _kept(name: str | None) -> Joined:
    if kept := joined.load(name):
        return kept
    if names := joined.names():
        raise UsageError(f"This machine has joined as {', '.join(names)}, and not as {name}. A new name needs a code.")
    raise UsageError(
        "This machine has not joined yet. Run 'wasn start' on the first machine, and give the code it shows."
    )


def _key_for(code: Code, settings: NodeSettings) -> Joined:
    from wasn.wire.pairing.client import PairingClient

    held = [kept for name in joined.names() if settings.name in (None, name) and (kept := _readable(name))]
    if again := next((kept for kept in held if kept.code == code.reveal()), None):
        return again  # the same command once more, as from the shell's history
    joined.check_writable()  # before the code is spent
    earlier = held[0] if held else None
    name = earlier.name if earlier else settings.name or host_name()
    client = PairingClient(code, name, settings.name is None, earlier)
    if settings.fusion:
        new = client.join_at(Endpoint.parse(settings.fusion, NODE_PORT))
    else:
        new = client.join_nearby(settings.discover)
    if earlier and earlier.name == new.name:
        new = replace(new, device=earlier.device, channels=earlier.channels, device_rate=earlier.device_rate)
    new.save()
    _tell(f"Joined the fusion at {new.nodes.host} as {new.name}. From now on, this machine needs no code.")
    return new


def _readable(name: str) -> Joined | None:
    """None for a damaged file, so that joining with a new code can replace it."""
    try:
        return joined.load(name)
    except WasnError:
        return None


def _tell(text: str) -> None:
    print(text, file=sys.stderr)
