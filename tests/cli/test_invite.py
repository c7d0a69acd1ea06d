import os
import stat

import numpy as np
import pytest
from typer.testing import CliRunner

from wasn.cli.main import build_app
from wasn.fusion.daemon import Fusion
from wasn.fusion.settings import FusionSettings
from wasn.wire.gate import Gate
from wasn.wire.keys import Keyring, public_key_of
from wasn.wire.tokens import Token

SOUND = np.random.default_rng(0).normal(0, 0.1, 16_000)


@pytest.fixture
def keyring(tmp_path):
    return Keyring(tmp_path / "keys")


@pytest.fixture
def invite(keyring):
    def run(*arguments):
        return CliRunner().invoke(
            build_app(["invite"]), ["invite", "--keys", str(keyring.folder), *map(str, arguments)]
        )

    return run


def is_admitted(keyring, token):
    return not keyring.member(public_key_of(token.secret_key)).revoked


def test_the_token_is_alone_on_stdout_and_nowhere_else(invite, keyring):
    result = invite("desk", "--subscriber", "--address", "hall.local")
    token = Token.parse(result.stdout)
    assert (token.name, token.role, str(token.endpoint)) == ("desk", "subscriber", "tcp://hall.local:5571")
    assert is_admitted(keyring, token)
    assert "wasn1_" not in result.stderr + invite("--list").output


def test_a_name_has_one_key(invite, keyring):
    first = Token.parse(invite("kitchen").stdout)
    assert "already invited" in str(invite("kitchen").exception)
    assert is_admitted(keyring, first)
    second = Token.parse(invite("kitchen", "--replace").stdout)
    assert (is_admitted(keyring, first), is_admitted(keyring, second)) == (False, True)
    assert sorted(line.split()[2] for line in invite("--list").stdout.splitlines()) == ["invited", "revoked"]
    assert "never invited" in str(invite("--revoke", "kichen").exception)


def test_a_token_that_cannot_be_saved_changes_nothing(invite, keyring, tmp_path):
    token = Token.parse(invite("kitchen").stdout)
    assert "Cannot write" in str(invite("kitchen", "--replace", "-o", tmp_path / "absent" / "token").exception)
    (tmp_path / "notes").write_text("mine")
    assert "exists" in str(invite("hall", "-o", tmp_path / "notes").exception)
    assert (tmp_path / "notes").read_text() == "mine"
    assert len(keyring.members()) == 1
    assert is_admitted(keyring, token)


def test_a_fusion_on_loopback_says_that_its_invited_nodes_cannot_connect(invite, keyring, caplog):
    invite("kitchen")
    with Gate(keyring.folder) as gate:
        Fusion(FusionSettings(listen="127.0.0.1:0", publish="127.0.0.1:0"), gate)._keep_house()
    assert "kitchen cannot connect: this fusion listens only on loopback" in caplog.text


def test_real_processes_are_let_in_refused_and_cut_off(invite, keyring, network, tmp_path):
    fusion = network.fusion("--require-keys", "--keys", keyring.folder)
    kitchen, desk = tmp_path / "kitchen.token", tmp_path / "desk.token"
    invite("kitchen", "-o", kitchen)
    invite("desk", "--subscriber", "-o", desk)
    assert os.name != "posix" or stat.S_IMODE(kitchen.stat().st_mode) == 0o600

    keyless = network.play("kitchen", SOUND, "--loop")
    impostor = network.play("bedroom", SOUND, "--loop", "--token-file", kitchen)
    assert (keyless.wait(), impostor.wait()) == (1, 1)
    assert "needs a key" in keyless.output
    assert "kitchen" in impostor.output.splitlines()[-1]  # whose key it is

    node = network.play("kitchen", SOUND, "--loop", env={"WASN_TOKEN": kitchen.read_text()})
    watcher = network.start("status", "--watch", "--token-file", desk)
    watcher.wait_for_output("kitchen")
    assert "bedroom" not in watcher.output

    for name, process in ("kitchen", node), ("desk", watcher):
        invite("--revoke", name)
        process.wait_for_output("it was revoked")
        fusion.wait_for_output(f"refused {name} at 127.0.0.1: its key was revoked")
    for process in fusion, keyless, impostor, node, watcher:
        assert "wasn1_" not in process.output
