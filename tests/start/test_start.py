"""`wasn start`, `wasn join` and `wasn invite --code`, on loopback."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import typer

from tests.harness import free_endpoint, wait_for, write_wav
from wasn.cli.main import build_app
from wasn.cli.source_options import source_flags
from wasn.errors import UsageError
from wasn.fusion.settings import FusionSettings
from wasn.node import joining
from wasn.node.settings import NodeSettings
from wasn.start.settings import StartSettings, as_flags
from wasn.wire.endpoints import Endpoint
from wasn.wire.joined import Joined


def parsed(command, flags):
    return typer.main.get_command(build_app([command])).commands[command].make_context(command, flags).params


def test_a_child_gets_its_settings_as_flags():
    node = NodeSettings(device="-USB = 2", channels=(2, 0), wait_for_device=True, block_ms=7.5)
    arguments = parsed("node", as_flags(node))
    assert NodeSettings(**source_flags(arguments)) == node
    assert set(FusionSettings.__dataclass_fields__) <= set(parsed("fusion", []))
    arguments = parsed("fusion", as_flags(FusionSettings(discover=("a", "b"), max_wait_ms=0, keys=Path("my keys"))))
    assert (list(arguments["discover"]), arguments["max_wait_ms"], str(arguments["keys"])) == (["a", "b"], 0, "my keys")


def test_start_keeps_loopback_open_and_the_network_closed():
    fusion = StartSettings().for_fusion()
    assert (fusion.publish, fusion.also_publish) == ("tcp://127.0.0.1:5571", "tcp://0.0.0.0:5573")
    assert StartSettings(listen="127.0.0.1").for_fusion().also_publish is None
    with pytest.raises(UsageError, match="always asks for keys"):
        StartSettings(insecure=True).for_fusion()


def test_a_machine_that_has_not_joined_is_told_how(tmp_path, monkeypatch):
    monkeypatch.setenv("WASN_KEYS", str(tmp_path))
    with pytest.raises(UsageError, match=r"has not joined yet\. Run 'wasn start'"):
        joining.run_joined(None, NodeSettings())


def test_a_code_for_a_running_fusion_then_a_bare_join_and_no_orphan(network, tmp_path):
    sound = write_wav(tmp_path / "sound.wav", np.random.default_rng(0).normal(0, 0.1, 16_000))
    there, here = ({"WASN_KEYS": str(tmp_path / folder)} for folder in ("there", "here"))
    network.fusion("--require-keys", env=there)
    start = network.start("start", "--no-microphone", "--listen", free_endpoint(), "--publish", "127.0.0.1:0", env=here)
    code = network.start("invite", "--code", env=there).wait_for_output(r"wasn join (\S+)\n")[1]

    mistaken = network.start("join", code, "--name", "pi", "--fusion", network.listen, "--file", "absent.wav", env=here)
    assert mistaken.wait() != 0
    assert "absent.wav" in mistaken.output
    network.start("join", "--file", sound, "--loop", env=here).wait_for_output("pi: locked, as the reference")

    start.wait_for_output("Waiting for nodes")
    children = psutil.Process(start.pid).children()
    start.kill()

    def has_ended(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    assert children
    wait_for(lambda: all(map(has_ended, children)), "the children to end")


def test_a_bare_join_takes_the_device_and_the_address_that_last_worked(tmp_path, monkeypatch):
    monkeypatch.setenv("WASN_KEYS", str(tmp_path))
    Joined("pi", Endpoint("10.0.0.1", 5570), 5571, bytes(32), bytes(32), "7k3m-x9qd-42fw").save()
    runs = []
    monkeypatch.setattr(joining, "run_node", lambda *arguments: runs.append(arguments))
    joining.run_joined(None, NodeSettings(device="USB", channels=(1,)))
    runs[-1][2](Endpoint("10.0.0.9", 5570))
    joining.run_joined(None, NodeSettings(device="mistyped", fusion="mistyped"))
    joining.run_joined("7K3M X9QD 42FW", NodeSettings())  # the spent code, from the shell's history
    settings, token, _ = runs[-1]
    assert (settings.name, settings.device, settings.channels, token.endpoint.host) == ("pi", "USB", (1,), "10.0.0.9")
    joining.forget(None)
    assert not list(tmp_path.rglob("*.json"))
