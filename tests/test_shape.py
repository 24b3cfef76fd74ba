"""The package keeps its shape: layers, types and help."""

import ast
import doctest
import inspect
import re
import typing
from pathlib import Path

import pytest

import varoi
from varoi.options import Options

ROOT = Path(__file__).parents[1]
MODULES = [path for path in (ROOT / "varoi").rglob("*.py") if not path.match("varoi/__*__.py")]
ENTRY_POINTS = ["analyze", "Problem", "fit", "cross_validate", "diagnose", "compare", "cycle"]


def imports(node, function=None):
    """Each part of varoi that is imported, at any depth, and the function that does it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            start = f"{child.module}." if isinstance(child, ast.ImportFrom) else ""
            names = (f"{start}{alias.name}".split(".") for alias in child.names)
            yield from ((name[1], function) for name in names if name[0] == "varoi" and name[1:])
        yield from imports(child, child.name if isinstance(child, ast.FunctionDef) else function)


def test_imports_run_down_the_layers():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?`) \|", text.split("\n## ")[1], re.M)
    order = [name.removesuffix(".py").strip("/") for name in re.findall("`(.*?)`", "".join(rows))]
    for path in MODULES:
        own = path.relative_to(ROOT / "varoi").parts[0].removesuffix(".py")
        for layer, function in imports(ast.parse(path.read_text(encoding="utf-8"))):
            if layer != "plotting" or function not in ("plot", "to_html"):
                assert order.index(layer) <= order.index(own), (path, layer)
    assert order.index("solvers") < order.index("covariance")


def test_nothing_slips_past_the_linter_into_another_object():
    for path in MODULES:
        assert not re.search(r"__dict__|[gh]a?[es]t?attr\(\w+, ['\"]_", path.read_text("utf-8")), (
            path
        )


@pytest.mark.parametrize("name", varoi.__all__)
def test_a_public_name_has_an_example_and_explains_its_parameters(name):
    thing = getattr(varoi, name)
    assert doctest.DocTestParser().get_examples(thing.__doc__)
    if name != "Result" and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        for parameter in set(inspect.signature(thing).parameters) - {"options"}:
            assert re.search(rf"\b{parameter}\b", thing.__doc__), parameter


@pytest.mark.parametrize("name", varoi.__all__)
def test_a_public_name_has_real_types(name):
    thing = getattr(varoi, name)
    methods = [f for n, f in vars(thing).items() if n == "__init__" or n[0] != "_"]
    for function in filter(inspect.isfunction, [thing, *methods]):
        hints = typing.get_type_hints(function, localns={"Figure": object, "Axes": object})
        assert set(inspect.signature(function).parameters) - {"self"} <= set(hints)
        assert typing.Any not in hints.values()


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_help_explains_every_option(name):
    for option in Options.__annotations__:
        assert re.search(rf"^[\w, ]*\b{option}\b[\w, ]* : ", getattr(varoi, name).__doc__, re.M)


@pytest.mark.slow
def test_mypy_takes_a_right_call_and_rejects_a_misspelt_option(monkeypatch):
    from mypy import api

    program = """import varoi
B = {"t": varoi.Covariance(2, varoi.Gaussian(length_km=100))}
errors = {"t": 1.0}
result = varoi.analyze("a.nc", "b.csv", B, observation_error=errors, orography="z", qc=True)
varoi.analyze("a.nc", "b.csv", B, orografy="z")
result.analysys
"""
    monkeypatch.chdir(ROOT)
    report = api.run(["--config-file=", "--ignore-missing-imports", "-c", program])[0]
    assert re.findall(r"<string>:(\d+): error", report) == ["5", "6"], report
