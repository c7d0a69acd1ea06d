"""What the manual says of the code must be so. `./run docs` checks its links."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import wasn
from tests.offline.recordings import PPM, assert_aligned, pair, wired

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def defines(link, dotted_name):
    scope = ast.parse((ROOT / "docs" / link).read_text("utf-8"))
    for name in dotted_name.split("."):
        scope = next((node for node in getattr(scope, "body", []) if getattr(node, "name", None) == name), None)
    return scope is not None


def test_the_tour_names_code_that_exists():
    stops = re.findall(r"^\| \[`(.+?)`\]\((.+?)\) \| `(.+?)` \|", page("code-tour.md"), re.MULTILINE)
    assert len(stops) == page("code-tour.md").count("](../wasn/") > 0
    assert [name for label, link, name in stops if link != f"../wasn/{label}" or not defines(link, name)] == []


def test_the_reference_leads_to_each_public_name():
    rows = re.findall(r"^\| (`.+`) \| \[.+\]\((.+)\) \|", page("reference.md"), re.MULTILINE)
    found = [name for names, link in rows for name in re.findall(r"\w+", names) if defines(link, name)]
    assert sorted(found) == sorted(wasn.__all__)


def test_the_folders_are_listed_as_they_are():
    packages = [*ROOT.glob("wasn/*/__init__.py"), *ROOT.glob("wasn/engine/*/__init__.py")]
    listed = set(re.findall(r"`(wasn/[\w/]+)/`", page("contributing.md")))
    assert listed == {path.parent.relative_to(ROOT).as_posix() for path in packages}


def test_the_engines_examples_run_as_written():
    names = dict(zip(("laptop", "phone"), pair(), strict=True), wasn=wasn)
    first, second = re.findall(r"```python\n(.*?)```", page("python.md").split("\n## Engine\n")[1], re.DOTALL)
    exec(first, names)
    assert_aligned(wired()[1], np.hstack(names["aligned"])[1], from_s=8, within=0.1)
    phone = names["engine"].status().nodes[1]
    assert (phone.sro_ppm, phone.follows) == (pytest.approx(PPM, abs=1), "laptop")
    exec(second, names)
    assert names["engine"].memory() == names["saved"]
