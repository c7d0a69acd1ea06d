import dataclasses
import tomllib
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wasn.config import MAX_FILE_BYTES, load_settings
from wasn.errors import UsageError
from wasn.fusion.settings import FusionSettings
from wasn.node.settings import NodeSettings

ROOT = Path(__file__).parents[1]
# Every later release must read this.
VERSION_1 = """\
# Küche
version = 1
name = "küche"
channels = [1, 2]
block_ms = 10
wait_for_device = true
"""
MEANT = NodeSettings(name="küche", channels=(1, 2), block_ms=10.0, wait_for_device=True)
TOKEN = "wasn1_" + "s3cret" * 20


@pytest.fixture
def load(tmp_path):
    def load(content, **flags):
        (tmp_path / "node.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(NodeSettings, tmp_path / "node.toml", **flags)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_version_1_as_editors_save_it(load, encoding, line_end):
    assert load(VERSION_1.replace("\n", line_end).encode(encoding)) == MEANT


def test_flags_override_the_file_even_with_a_default_value(load):
    loaded = load(VERSION_1, name=None, block_ms=30.0, wait_for_device=False, channels=[0])
    assert loaded == NodeSettings(name="küche", channels=(0,), block_ms=30.0)


def test_spellings_with_one_meaning(load):
    assert load("") == NodeSettings()
    assert load('block-ms = 10\ndevice = 2\nchannels = 1\ndiscover = "wlan0"') == NodeSettings(
        block_ms=10.0, device="2", channels=(1,), discover=("wlan0",)
    )


def test_paths_count_from_the_file(load, tmp_path):
    assert load('token_file = "a.token"').token_file == tmp_path / "a.token"
    assert load('token_file = "~/a.token"').token_file == Path.home() / "a.token"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('devcie = "USB"', "no setting 'devcie'. Did you mean 'device'?"),
        ('Device = "USB"', "Did you mean 'device'?"),
        ("zzz = 1", "The settings are: version, name,"),
        ("[node]", "there are no sections"),
        ("version = 2", "newer wasn"),
        ('version = "1"', "write version = 1"),
        ("backlog_s = 0", "backlog_s is 0.0, but must be from"),
        ("backlog_s = nan", "backlog_s is nan"),
        ("backlog_s = true", "takes a number"),
        ("backlog_s = 1" + "0" * 400, "takes a number"),
        ("backlog_s = 2,5", "decimal point"),
        ('channels = ["0"]', "whole number"),
        ("device = USB", "Text needs quotes"),
        ("device = “USB”", "straight quotes"),
        ("device: USB", "key = value"),
        ("loop = True", "lower case"),
        ('file = "C:\\Users\\me.wav"', "Windows path"),
        ('file = "C:\\temp\\new.wav"', "Windows path"),
        ("block_ms = 10", "set twice"),
        ("a" + ".a" * 600 + " = 1", "longer than"),
        (f'token = "{TOKEN}"', "token_file"),
        (f'name = "{TOKEN}"', "a token is secret"),
        (TOKEN, "key = value"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_gets_its_place_and_a_remedy(load, tmp_path, line, complaint):
    with pytest.raises(UsageError) as raised:
        load(f"# device = 1\nblock_ms = 20\n{line}\n")
    assert str(raised.value).startswith(f"{tmp_path / 'node.toml'}, line 3: ")
    assert complaint in str(raised.value)
    assert "s3cret" not in str(raised.value)


def test_a_wrong_flag_is_not_blamed_on_the_file(load):
    with pytest.raises(UsageError, match=r"^backlog_s is 0"):
        load(VERSION_1, backlog_s=0)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ('# a\nname = "küche"'.encode("cp1252"), "line 2: this is not UTF-8"),
        (b"\n" * (MAX_FILE_BYTES + 1), "larger than 64 KiB"),
        (b"channels = " + b"[\n" * 9000, "nested too deeply"),
        (b"channels = [1,\n", "ends in the middle"),
    ],
    ids=["code page", "size", "nesting", "cut short"],
)
def test_files_that_cannot_be_read(load, content, complaint):
    with pytest.raises(UsageError, match=complaint):
        load(content)


@settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(VERSION_1)), st.binary(max_size=6), st.integers(0, 6))
def test_any_damage_gives_settings_or_one_line_that_names_the_file(load, start, inserted, lost):
    clean = VERSION_1.encode()
    try:
        result = load(clean[:start] + inserted + clean[start + lost :])
    except UsageError as error:
        result = str(error)
    assert isinstance(result, NodeSettings) or ("node.toml" in result and result.isprintable())


@pytest.mark.parametrize(
    ("name", "channels"), [("laptop", None), ("pi-usb", None), ("pi-i2s", (0,)), ("respeaker", (1, 2, 3, 4))]
)
def test_profiles_load_and_so_does_each_line_that_they_suggest(load, name, channels):
    text = (ROOT / "nodes" / f"{name}.toml").read_text("utf-8")
    assert tomllib.loads(text)["version"] == 1
    assert load(text).channels == channels
    for line in text.splitlines():
        if line.startswith("# ") and line.split()[2:3] == ["="]:
            assert load(line[2:]) != NodeSettings()


def test_the_installed_fusion_publishes_only_on_loopback():
    installed = load_settings(FusionSettings, ROOT / "deploy" / "fusion.toml")
    assert (installed.publish, installed.insecure) == ("tcp://127.0.0.1:5571", False)


@pytest.mark.parametrize(("kind", "heading"), [(NodeSettings, "A node"), (FusionSettings, "The fusion")])
def test_the_manual_lists_every_setting(kind, heading):
    table = (ROOT / "docs" / "configuration.md").read_text("utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    assert [field.name for field in dataclasses.fields(kind) if f"`{field.name}`" not in table] == []
