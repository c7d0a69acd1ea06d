"""What the help and the manual tell people to type must be something that `wasn` accepts."""

import re
import shlex
from pathlib import Path

import pytest
import typer

from wasn.cli.main import COMMANDS, build_app

ROOT = Path(__file__).parents[2]
APP = typer.main.get_command(build_app(COMMANDS))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def parse(line):
    """Raises if the command, a flag or a value's type is wrong. Nothing runs."""
    words = shlex.split(re.split(r" [|>&#;]|\)", line)[0])[1:]
    if not {"--help", "--version"} & set(words):
        APP.commands[words[0]].make_context(words[0], words[1:])


def help_of(capsys, *command):
    APP([*command, "--help"], "wasn", standalone_mode=False)
    return capsys.readouterr().out


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_every_help_has_an_example_that_parses(capsys, command):
    example = re.search(r"Example: (wasn .*?)\n\n", help_of(capsys, *command), re.DOTALL)
    assert example
    assert example[1].split()[1 : 1 + len(command)] == command
    parse(example[1])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_in_the_manual_parses(page):
    for block in re.findall(r"^```(?:sh|bash|console)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        for line in re.findall(r"^(?:\S*\$ )?(wasn .*)", block.replace("\\\n", " "), re.MULTILINE):
            parse(line)


def test_a_wrong_flag_would_be_noticed():
    with pytest.raises(typer.TyperException):
        parse("wasn status --wacth  # a comment")


def flags_in(heading):
    """Those that docs/commands.md names from this heading to the next command."""
    section = (ROOT / "docs" / "commands.md").read_text("utf-8").split(f"# {heading}\n")[1].split("\n## ")[0]
    return set(re.findall(r"`(--[\w-]+)", section))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_lists_every_flag_of_a_command_and_no_other(command):
    shown = [one for one in APP.commands[command].params if not one.hidden]
    real = {flag for one in shown for flag in (*one.opts, *one.secondary_opts) if flag.startswith("--")}
    listed = flags_in(f"wasn {command}")
    assert listed <= real
    if command in ("start", "join"):
        listed |= flags_in("Source flags")
    if "--token" in real:
        listed |= flags_in("Commands")
    assert real <= listed
