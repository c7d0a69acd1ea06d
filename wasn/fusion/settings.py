"""What a user can set for the fusion, by flags or in a configuration file."""

from dataclasses import dataclass
from pathlib import Path

from wasn.errors import UsageError
from wasn.wire import limits
from wasn.wire.endpoints import parse_web
from wasn.wire.limits import check_range
from wasn.wire.names import check_name


@dataclass(frozen=True, slots=True)
class FusionSettings:
    listen: str = "tcp://127.0.0.1:5570"
    publish: str = "tcp://127.0.0.1:5571"
    also_publish: str | None = None  # a second endpoint, so that loopback needs no key while the network does
    web: str | None = None  # where browsers find the page that makes them nodes; None: nowhere
    web_certificate: Path | None = None  # None: a self-made one
    web_key: Path | None = None  # None: it is in the certificate's file
    keys: Path | None = None
    insecure: bool = False
    require_keys: bool = False
    discover: tuple[str, ...] = ()  # the interfaces on which to announce the fusion
    reference: str | None = None
    estimator: str = "auto"
    calibration: Path | None = None
    memory: Path | None = None  # the file of the room's memory; None: in the usual place
    remember: bool = True
    rate: int = limits.DEFAULT_RATE
    size: int = 1024
    hop: int | None = None  # None: a quarter of the size
    max_wait_ms: float | None = None  # how long a frame waits for a late node; None: it adapts to the jitter
    batch_ms: float | None = None  # the audio that is handled at a time; None: as the nodes allow
    max_nodes: int = 128
    max_channels: int = 256  # of all nodes together

    def __post_init__(self) -> None:
        if self.reference is not None:
            object.__setattr__(self, "reference", check_name(self.reference))
        check_range("rate", self.rate, limits.MIN_RATE, limits.MAX_RATE)
        check_range("size", self.size, 128, 8192)
        if self.size % 16:
            raise UsageError(f"size is {self.size}, but must be a multiple of 16, such as 512 or 1024.")
        if self.hop not in (None, self.size // 2, self.size // 4, self.size // 8):
            raise UsageError(f"hop is {self.hop}, but must be a half, a quarter or an eighth of the size.")
        if self.max_wait_ms is not None:
            check_range("max_wait_ms", self.max_wait_ms, 0, 2000)
        if self.batch_ms is not None:
            check_range("batch_ms", self.batch_ms, 0, limits.MAX_BATCH_MS)
        check_range("max_nodes", self.max_nodes, 1, 1000)
        check_range("max_channels", self.max_channels, 1, 4096)
        if self.web is not None:
            parse_web(self.web)
        if self.web_key and not self.web_certificate:
            raise UsageError("web_key is the key of a certificate, so it needs web_certificate too.")
