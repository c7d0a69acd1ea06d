"""Installs wasn into .venv at the versions of the lock file, and runs it. It needs only the standard library.

    run.py ARGUMENTS...        wasn ARGUMENTS...
    run.py test [ARGUMENTS...] the tests
    run.py lint                the static checks
    run.py docs [serve]        the manual as a site: built into site/, or served while you write

WASN_VENV chooses another folder. With WASN_UNLOCKED=1, it gets the newest versions that pyproject.toml allows.
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("WASN_VENV") or ROOT / ".venv").absolute()
PROGRAMS = VENV / ("Scripts" if sys.platform == "win32" else "bin")
PYTHON = PROGRAMS / ("python.exe" if sys.platform == "win32" else "python")
LOCK = [] if os.environ.get("WASN_UNLOCKED") else ["--constraint", "requirements.lock"]
UV = shutil.which("uv")
USERS_EXTRAS = ["browser", "dashboard", "media", "plot"]
TOOLS = {"test": "dev", "lint": "dev", "docs": "docs"}  # the extra that each of these commands needs
FILES_ONLY = "uplot-python"  # the dashboard serves two of its files and never imports it, so it needs no IPython
CHECKS = [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["lint-imports"]]


def make_venv() -> None:
    if UV:
        command = [UV, "venv", "--quiet", "--seed", "--allow-existing", "--python", sys.executable, str(VENV)]
    elif find_spec("ensurepip"):
        command = [sys.executable, "-m", "venv", str(VENV)]
    else:
        sys.exit("wasn needs uv, or Python's venv (on Debian: apt install python3-venv).")
    if subprocess.call(command):
        sys.exit(f"Cannot make {VENV}.")


def pip_install(*arguments: str, quiet: bool = False) -> bool:
    if UV:
        command = [UV, "pip", "install", "--compile-bytecode", "--python", str(PYTHON)]
    else:
        command = [str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check"]
    errors = subprocess.DEVNULL if quiet else None
    return subprocess.call([*command, "--quiet", *LOCK, *arguments], cwd=ROOT, stdout=sys.stderr, stderr=errors) == 0


def install_extras(extras: list[str], *flags: str, quiet: bool = False) -> bool:
    table = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    wanted = [name for extra in extras for name in table[extra] if not name.startswith("wasn[")]
    bare = [name for name in wanted if name.startswith(FILES_ONLY)]
    if not pip_install(*flags, *(name for name in wanted if name not in bare), quiet=quiet):
        return False
    return not bare or pip_install(*flags, "--no-deps", *bare, quiet=quiet)


def install(tools: str | None) -> None:
    stamp = VENV / (f"installed-{tools}" if tools else "installed")
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "requirements.lock"))
    wanted = hashlib.sha256(recipe + repr(LOCK).encode()).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {VENV} ...", file=sys.stderr, flush=True)
    if not PYTHON.exists():
        make_venv()
    if not pip_install("--editable", ".") or (tools and not install_extras([*USERS_EXTRAS, tools])):
        sys.exit("The installation failed, as it says above.")
    # A user can do without an extra, and should not wait for one to compile.
    for extra in [] if tools else USERS_EXTRAS:
        if not install_extras([extra], "--only-binary", ":all:", quiet=True):
            print(
                f"Going on without the extra '{extra}': its wheels cannot be had for this Python and machine."
                f" To try again, delete {stamp}",
                file=sys.stderr,
            )
    stamp.write_text(wanted)


def become(program: str, *arguments: str) -> NoReturn:
    command = [str(PROGRAMS / program), *arguments]
    if sys.platform != "win32":
        os.execv(command[0], command)
    for number in (signal.SIGINT, signal.SIGBREAK):
        signal.signal(number, lambda *_: None)  # the console sends it to the program too
    sys.exit(subprocess.call(command))


def main(arguments: list[str]) -> None:
    install(TOOLS.get(arguments[0]) if arguments else None)
    os.environ["PATH"] = os.pathsep.join([str(PROGRAMS), os.environ.get("PATH", os.defpath)])
    if arguments[:1] == ["test"]:
        os.chdir(ROOT)
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # as in the `wasn` command: they would only spin
            os.environ.setdefault(variable, "1")
        become("pytest", "--numprocesses", "2", *arguments[1:])
    if arguments[:1] == ["docs"]:
        os.chdir(ROOT)
        become("mkdocs", *(arguments[1:] or ["build"]))
    if arguments[:1] != ["lint"]:
        become("wasn", *arguments)
    for program, *flags in CHECKS:
        if status := subprocess.call([str(PROGRAMS / program), *flags], cwd=ROOT):
            sys.exit(status)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
