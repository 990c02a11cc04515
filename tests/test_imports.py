"""The packages import one another in one direction."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import statsmodels_hd

ROOT = Path(statsmodels_hd.__file__).parent


def imported(path):
    """The packages that a module imports from, wherever in it."""
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.partition(".")[0]] if node.module else (alias.name for alias in node.names)


def graph():
    packages = [path for path in ROOT.iterdir() if (path / "__init__.py").exists()]
    return {
        each.name: {name for path in each.glob("*.py") for name in imported(path)} - {each.name} for each in packages
    }


def test_there_is_no_circle():
    order = list(TopologicalSorter(graph()).static_order())
    layers = ["shared", "geometry", "dependence", "calibration", "coefficients", "api", "models"]
    assert [name for name in order if name in layers] == layers


def test_only_the_adapters_name_a_kind_of_dependence():
    kinds = {"independent", "clustered", "autoregressive", "two_way"}
    for path in ROOT.glob("*/*.py"):
        modules = {node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)}
        assert path.parent.name == "reading" or not modules & {f"dependence.{kind}" for kind in kinds}, path
