import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from wasn.cli.main import build_app

ROOT = Path(__file__).parents[2]
SYSTEM_UNITS = ["wasn-fusion.service", "wasn-node@.service", "wasn-dashboard.service"]
USER_UNIT = "user/wasn-node.service"
WORST_EXPOSURE = 2.5

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")


def analyze(folder, unit, *arguments):
    """Runs on a copy whose command exists on this machine."""
    copy = folder / Path(unit).name.replace("@", "@kitchen")
    copy.write_text(re.sub(r"ExecStart=\S+", f"ExecStart={sys.executable}", (ROOT / "systemd" / unit).read_text()))
    environment = {"PATH": "/usr/bin:/bin", "HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)}
    return subprocess.run(["systemd-analyze", *arguments, copy], capture_output=True, text=True, env=environment)


def system_calls(groups):
    listing = subprocess.check_output(["systemd-analyze", "syscall-filter", *groups], text=True)
    names = set(re.findall(r"^ +([@\w-]+)$", listing, re.M))
    inner = [name for name in names if name.startswith("@")]
    return names | system_calls(inner) if inner else names


@needs_systemd
@pytest.mark.parametrize("unit", [*SYSTEM_UNITS, USER_UNIT])
def test_systemd_accepts_it_without_a_warning(tmp_path, unit):
    result = analyze(tmp_path, unit, "verify", *(["--user"] if unit == USER_UNIT else []))
    assert result.returncode == 0, result.stderr
    assert "wasn" not in result.stderr


@needs_systemd
@pytest.mark.parametrize("unit", SYSTEM_UNITS)
def test_it_is_hardened(tmp_path, unit):
    report = analyze(tmp_path, unit, "security", "--offline=true").stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= WORST_EXPOSURE


@needs_systemd
@pytest.mark.parametrize("unit", SYSTEM_UNITS)
def test_the_call_without_which_zeromq_aborts_is_allowed(unit):
    allowed = set()
    for negated, groups in re.findall(r"^SystemCallFilter=(~?)(.*)", (ROOT / "systemd" / unit).read_text(), re.M):
        allowed = allowed - system_calls(groups.split()) if negated else allowed | system_calls(groups.split())
    assert "sched_setscheduler" in allowed


@pytest.mark.parametrize("unit", [*SYSTEM_UNITS, USER_UNIT])
def test_its_command_and_flags_exist(unit):
    _, name, *arguments = re.search(r"ExecStart=(.*)", (ROOT / "systemd" / unit).read_text())[1].split()
    command = typer.main.get_command(build_app([name])).commands[name]
    assert {word for word in arguments if word.startswith("--")} <= {flag for p in command.params for flag in p.opts}


def test_only_the_fusion_runs_as_the_owner_of_the_keys():
    units = {unit: (ROOT / "systemd" / unit).read_text() for unit in SYSTEM_UNITS}
    assert [unit for unit, text in units.items() if "\nDynamicUser=yes" not in text] == ["wasn-fusion.service"]
    assert [unit for unit, text in units.items() if "\nUser=" in text] == ["wasn-fusion.service"]


def test_the_node_starts_after_the_module_that_its_devices_need():
    lines = (ROOT / "systemd" / "wasn-node@.service").read_text().splitlines()
    assert {"DeviceAllow=char-alsa rw", "Wants=modprobe@snd.service", "After=modprobe@snd.service"} <= set(lines)


@pytest.mark.skipif(sys.platform != "linux", reason="the installer is for Debian")
@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--fusoin"], "no option '--fusoin'"),
        (["--node", "--fusion"], "--node needs a value"),
        (["--node=../kitchen"], "holds only"),
        (["--profile", "pi-usb"], "need --node"),
        (["--node", "a", "--token-file", "wasn1_" + "s" * 100], "save the token in a file"),
    ],
)
def test_the_installer_refuses_wrong_usage_before_it_touches_anything(tmp_path, arguments, complaint):
    # With so little on its PATH, it could not install even if it tried.
    for tool in ("dirname", "realpath"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    command = [ROOT / "deploy" / "install.sh", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, env={"PATH": str(tmp_path)})
    assert result.returncode == 2
    assert complaint in result.stderr
