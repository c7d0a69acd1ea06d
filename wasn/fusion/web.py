"""Opens the fusion's door for browsers."""

from pathlib import Path

from wasn import extras
from wasn.browser.links import page_address
from wasn.browser.supervisor import DoorSettings, DoorSupervisor
from wasn.errors import WasnError
from wasn.fusion.settings import FusionSettings
from wasn.wire.gate import Gate
from wasn.wire.ports import NodePort


def open_web(settings: FusionSettings, gate: Gate, nodes: NodePort) -> str:
    """The page's address. The door closes with the gate."""
    assert settings.web is not None
    if not extras.is_installed("browser"):
        raise WasnError(f"--web needs the 'browser' extra, which is not installed.\n{extras.how_to_install('browser')}")
    orders = DoorSettings(
        settings.web,
        str(gate.bind_locally(nodes)),
        nodes.needs_key,
        settings.rate,
        str(gate.keyring.folder.absolute()),
        _absolute(settings.web_certificate),
        _absolute(settings.web_key),
    )
    keeper = DoorSupervisor(orders, gate.note_refusal)
    gate.on_close(keeper.close)
    return page_address(keeper.endpoint)


def _absolute(path: Path | None) -> str | None:
    return None if path is None else str(path.absolute())
