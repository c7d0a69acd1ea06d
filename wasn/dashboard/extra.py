"""Whether the packages of the `dashboard` extra are installed."""

from importlib.util import find_spec

HOW_TO_INSTALL = "In wasn's folder, run: pip install '.[dashboard]'"


def is_installed() -> bool:
    return all(find_spec(package) for package in ("aiohttp", "prometheus_client", "uplot"))
