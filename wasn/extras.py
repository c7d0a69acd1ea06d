"""The optional parts of an install."""

from importlib.util import find_spec
from typing import Literal

Extra = Literal["browser", "dashboard", "media", "plot"]

_PACKAGES = {
    "browser": ("aiohttp", "segno"),
    "dashboard": ("aiohttp", "prometheus_client", "uplot"),
    "media": ("av",),
    "plot": ("matplotlib",),
}


def is_installed(extra: Extra) -> bool:
    return all(find_spec(package) for package in _PACKAGES[extra])


def how_to_install(extra: Extra) -> str:
    """By path: wasn is not on PyPI, where its name could be anyone's."""
    return f"In wasn's folder, run: pip install '.[{extra}]'"
