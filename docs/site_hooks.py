"""MkDocs hooks that let the same Markdown serve both the repository and the site.

A page may link to any file or folder of the repository by its relative path. The site has no public repository to send
such a link to, so it gets a page for each of those targets, under `repository/`.
"""

from __future__ import annotations

import os
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
_OUTSIDE = "repository"
_CODE_OR_LINK = re.compile(r"(?P<ticks>`+).*?(?P=ticks)|(?<=\]\()(?P<path>[^)#:\s]+)(?=[)#])", re.DOTALL)
"""Matches code, which is left as it is, or the path of a relative link."""
_LIBRARY_MARK = "<!-- The site puts the docstrings here. -->"
_PUBLIC_MEMBERS = {"Model": "[save]"}
"""The classes that have internal members without an underscore, and the members of each that are public."""


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the repository's top-level pages, and everything outside docs/ that a page links to."""
    pending = [*ROOT.glob("*.md"), *(target for page in DOCS.rglob("*.md") for target in _targets(page))]
    while pending:
        path = pending.pop()
        if not _is_outside_docs(path) or _site_path(path) in files.src_uris:
            continue
        if path.is_dir():
            entries = _entries(path)
            links = "".join(f"- [{entry.name}]({path.name}/{entry.name})\n" for entry in entries)
            content = _heading(path) + _with_site_links(links, path)
            pending += entries
        elif path.suffix == ".md":
            content = _with_site_links(path.read_text("utf-8"), path)
            pending += _targets(path)
        else:
            content = _heading(path) + _listing(path)
            files.append(File.generated(config, _site_path(path).removesuffix(".md"), abs_src_path=str(path)))
        files.append(File.generated(config, _site_path(path), content=content))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point a page's links at the added pages, and fill in the library's reference."""
    if page.file.generated_by:
        return markdown
    if _LIBRARY_MARK in markdown:
        markdown = markdown.replace(_LIBRARY_MARK, "\n".join(_library_directives()))
    return _with_site_links(markdown, DOCS / page.file.src_uri)


def _library_directives() -> Iterator[str]:
    """Yield a directive for mkdocstrings for each public name, with the errors last."""
    import monitor

    for name in sorted(monitor.__all__, key=lambda name: name.endswith("Error")):
        yield f"::: monitor.{name}"
        if name in _PUBLIC_MEMBERS:
            yield f"    options: {{members: {_PUBLIC_MEMBERS[name]}}}"
        yield ""


def _targets(page: Path) -> list[Path]:
    links = _CODE_OR_LINK.finditer(page.read_text("utf-8"))
    return [(page.parent / link["path"]).resolve() for link in links if link["path"]]


def _is_outside_docs(path: Path) -> bool:
    return path.exists() and ROOT in path.parents and not path.is_relative_to(DOCS)


def _site_path(path: Path) -> str:
    """Return the source path under which the site has a file or folder of the repository."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"{_OUTSIDE}/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def _with_site_links(markdown: str, source: Path) -> str:
    """Rewrite the relative links of a page. A broken link stays as it is, so that MkDocs reports it."""

    def rewritten(link: re.Match[str]) -> str:
        if not link["path"]:
            return link[0]
        target = (source.parent / link["path"]).resolve()
        if not (target.is_relative_to(DOCS) or _is_outside_docs(target)):
            return link[0]
        return Path(os.path.relpath(_site_path(target), Path(_site_path(source)).parent)).as_posix()

    return _CODE_OR_LINK.sub(rewritten, markdown)


def _entries(folder: Path) -> list[Path]:
    """Return a folder's files and subfolders, without those that git ignores, such as caches and secrets."""
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    names = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout.split("\0")
    entries = {folder / name.partition("/")[0] for name in names if name and not name.startswith(".")}
    return sorted(entry for entry in entries if entry.exists())


def _heading(path: Path) -> str:
    return f"---\nsearch:\n  exclude: true\n---\n# {path.relative_to(ROOT).as_posix()}\n\n"


def _listing(file: Path) -> str:
    """Return a link that downloads a file, followed by the file's text if it has any."""
    link = f'<a href="{file.name}" download>Download this file</a>\n\n'
    try:
        return f"{link}``````{file.suffix.lstrip('.')}\n{file.read_text('utf-8').rstrip()}\n``````\n"
    except UnicodeDecodeError:
        return link
