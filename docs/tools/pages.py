"""MkDocs hooks. The README becomes the front page, and each linked file outside docs/ a page that shows it."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import wasn

ROOT = Path(__file__).resolve().parents[2]
DOCS, README = ROOT / "docs", ROOT / "README.md"
LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")  # a relative one, without its anchor
# Public results hold these, though `wasn` does not export them.
PARTS = ["wasn.files.calibration.NodeClock", "wasn.files.track.TrackRow"]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "index.md", abs_src_path=str(README)))
    pages = [README, *DOCS.glob("*.md")]
    linked = {(page.parent / link).resolve() for page in pages for link in LINK.findall(page.read_text("utf-8"))}
    for path in sorted(linked - {README}):
        if path.exists() and not path.is_relative_to(DOCS):  # MkDocs itself reports a link to nothing
            files.append(File.generated(config, _place(path), content=_listing(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri.startswith("source/"):
        return markdown
    folder = ROOT if page.file.src_uri == "index.md" else DOCS
    markdown = LINK.sub(lambda link: _place((folder / link[0]).resolve()), markdown)
    names = [*(f"wasn.{name}" for name in wasn.__all__), *PARTS]
    return markdown.replace("<!-- docstrings -->", "\n\n".join(f"::: {name}" for name in names))


def _place(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"source/{Path(os.path.relpath(path, ROOT)).as_posix().removeprefix('.')}.md"


def _listing(path: Path) -> str:
    text = f"---\nsearch:\n  exclude: true\n---\n# `{path.relative_to(ROOT).as_posix()}`\n"
    for file in sorted(one for one in path.iterdir() if one.is_file()) if path.is_dir() else [path]:
        text += f"\n## `{file.name}`\n" * path.is_dir()
        text += f"\n````{file.suffix[1:]}\n{file.read_text('utf-8')}\n````\n"
    return text
