"""The optional parts of an install."""

from importlib.util import find_spec
from typing import Literal

from wasn.errors import WasnError

Extra = Literal["browser", "dashboard", "media", "plot"]

_PACKAGES = {
    "browser": ("aiohttp", "segno"),
    "dashboard": ("aiohttp", "prometheus_client", "uplot"),
    "media": ("av",),
    "plot": ("matplotlib",),
}


def is_installed(extra: Extra) -> bool:
    return all(find_spec(package) for package in _PACKAGES[extra])


def require(extra: Extra) -> None:
    if not is_installed(extra):
        raise WasnError(f"The '{extra}' extra is not installed.\n{how_to_install(extra)}")


def how_to_install(extra: Extra) -> str:
    """The advice names a path, because wasn is not on PyPI, and anyone could publish under its name there."""
    return f"In wasn's folder, run: pip install '.[{extra}]'"
