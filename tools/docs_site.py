"""Hooks for mkdocs. The site mirrors the repository, so that the pages' links hold as written."""

import inspect
import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import varoi

ROOT = Path(__file__).resolve().parents[1]
NAMES = sorted(varoi.__all__, key=str.lower)
STYLE = ".md-typeset td code { word-break: normal; }"  # the theme would break names in two


def on_files(files: Files, config: MkDocsConfig) -> Files:
    manual = [f"docs/{file.src_uri}" for file in files if file.src_dir == config.docs_dir]
    sources = [*sorted(page.name for page in ROOT.glob("*.md")), *manual]

    # The README's table gives the order and the titles. A page that it lacks comes after them.
    rows = re.findall(r"^\| \[(.+?)\]\((.+?\.md)\)", (ROOT / "README.md").read_text("utf-8"), re.M)
    listed = {"README.md", *(page for _, page in rows)}
    config.nav = [
        {"Home": "README.md"},
        *({title: page} for title, page in rows),
        *(page for page in sources if page.endswith(".md") and page not in listed),
        {"Functions and classes": [{name: f"api/{name}.md"} for name in NAMES]},
    ]
    theme = [file for file in files if file.src_dir != config.docs_dir]
    pages = [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in sources]
    api = [File.generated(config, f"api/{name}.md", content=f"::: varoi.{name}") for name in NAMES]
    return Files([*theme, *pages, *api, File.generated(config, "site.css", content=STYLE)])


class HelpText(griffe.Extension):
    """Show what `help` shows: the options join a docstring only when varoi is imported."""

    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        reference = (ROOT / "docs/reference.md").read_text("utf-8")
        for name in NAMES:
            public = pkg[name]
            public.docstring.value = inspect.getdoc(getattr(varoi, name))
            for member in public.all_members.values():
                if not re.search(rf"[`.]{member.name}\b", reference):
                    member.docstring = None  # which hides it: only what that page names is public
            for one in [public, *public.all_members.values()]:
                for section in one.docstring.parsed if one.docstring else []:
                    if section.kind.value.endswith("parameters"):
                        _as_written(section.value)


def _as_written(parameters: list[griffe.DocstringParameter]) -> None:
    for parameter in parameters:
        # The signature has the defaults. Of `a, b : float`, griffe would give a's to both.
        parameter.default = None
        if isinstance(parameter.annotation, griffe.ExprTuple):
            parameter.annotation.implicit = True  # "path, Dataset or DataArray" takes no brackets
