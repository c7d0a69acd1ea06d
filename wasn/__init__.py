"""Makes laptops and Raspberry Pis behave like one wired microphone array."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wasn.client.async_subscriber import AsyncSubscriber as AsyncSubscriber
    from wasn.client.blocks import Block as Block
    from wasn.client.subscriber import Subscriber as Subscriber
    from wasn.client.subscriber import Timeout as Timeout
    from wasn.dsp.sstft import isstft as isstft
    from wasn.dsp.sstft import sstft as sstft
    from wasn.engine.engine import Engine as Engine
    from wasn.engine.results import EngineAudio as EngineAudio
    from wasn.engine.results import EngineChannel as EngineChannel
    from wasn.engine.results import EngineEvent as EngineEvent
    from wasn.engine.results import EngineFrames as EngineFrames
    from wasn.engine.results import EngineNodeStatus as EngineNodeStatus
    from wasn.engine.results import EngineOutput as EngineOutput
    from wasn.engine.results import EngineStatus as EngineStatus
    from wasn.errors import WasnError as WasnError
    from wasn.files.calibration import Calibration as Calibration
    from wasn.offline.arrays import Synchronized as Synchronized
    from wasn.offline.arrays import calibrate as calibrate
    from wasn.offline.arrays import synchronize as synchronize
    from wasn.wire.connection import Refused as Refused
    from wasn.wire.topics import Audio as Audio
    from wasn.wire.topics import Channel as Channel
    from wasn.wire.topics import Drift as Drift
    from wasn.wire.topics import Event as Event
    from wasn.wire.topics import Frame as Frame
    from wasn.wire.topics import NodeStatus as NodeStatus

# Public names load on first use, so that a node never imports SciPy and `wasn --help` not even NumPy.
# The reference has them in this order.
_MODULES = {
    "wasn.client.subscriber": ["Subscriber", "Timeout"],
    "wasn.client.async_subscriber": ["AsyncSubscriber"],
    "wasn.client.blocks": ["Block"],
    "wasn.wire.topics": ["Frame", "Audio", "Channel", "Drift", "NodeStatus", "Event"],
    "wasn.offline.arrays": ["synchronize", "Synchronized", "calibrate"],
    "wasn.files.calibration": ["Calibration"],
    "wasn.engine.engine": ["Engine"],
    "wasn.engine.results": [
        "EngineOutput", "EngineFrames", "EngineAudio", "EngineChannel", "EngineEvent",
        "EngineStatus", "EngineNodeStatus",
    ],
    "wasn.dsp.sstft": ["sstft", "isstft"],
    "wasn.errors": ["WasnError"],
    "wasn.wire.connection": ["Refused"],
}  # fmt: skip
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wasn' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
