"""The examples run, the reference is complete, and imports run the way that the docs say."""

import re
import shlex
from pathlib import Path

import pytest

import varoi
from varoi.cli.main import run
from varoi.options import Options

ROOT = Path(__file__).parents[1]
RECIPES = ROOT / "docs/recipes.md"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.filterwarnings("ignore::varoi.InputWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks(ROOT / "docs/tutorial.md")[0][1], {})  # makes the sample files
    names = {}
    for language, code in blocks(page) if page != RECIPES else []:
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("case.toml").write_text(code, encoding="utf-8")
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("varoi "):
                    assert run(shlex.split(line, comments=True)[1:]) == 0
    for target in re.findall(r"\]\(([^)#]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.filterwarnings("ignore::varoi.InputWarning")
@pytest.mark.parametrize("number", range(1, len(blocks(RECIPES))))
def test_a_recipe_runs_alone_and_draws_near_its_reports(number, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = blocks(RECIPES)[0][1] + blocks(RECIPES)[number][1]
    exec(re.sub(r'"data/(.+?)"', lambda name: repr(str(data / name[1])), code), names := {})
    used = names["result"].observations.query("status == 'used'")
    assert len(used) > 100 and used["residual"].std() < 0.7 * used["innovation"].std()
    assert any(tmp_path.iterdir())


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name in [*varoi.__all__, *Options.__annotations__]:
        assert f"`{name}" in text
