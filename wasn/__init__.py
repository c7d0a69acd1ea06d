"""Makes laptops and Raspberry Pis behave like one wired microphone array."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wasn.errors import WasnError as WasnError

# Public names load on first use, so that a node never imports SciPy and `wasn --help` not even NumPy.
_HOMES = {
    "WasnError": "wasn.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wasn' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
