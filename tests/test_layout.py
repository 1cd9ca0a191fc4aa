"""Imports run one way, also those that only a type checker or a function makes."""

import ast
import graphlib
from pathlib import Path

import pdmcar

ROOT = Path(pdmcar.__file__).parent
FLOW = [
    "_read",
    "_table",
    "_methods",
    "_given",
    "_calibrate",
    "_result",
    "_resolve",
    "_explain",
    "_checks",
    "_hints",
    "_steps",
    "_weights",
    "_calls",
    "simulation",
    "_hosts",
]


def imports():
    paths = {
        ".".join(["pdmcar", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module in paths:
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in paths else node.module for name in names}
    return graph


def test_no_circle_of_imports():
    graph = imports()
    assert "pdmcar._result.summary" in graph["pdmcar._result.result"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_no_folder_imports_a_later_one():
    def stage(module):
        folder = f"{module}.".split(".")[1]
        return FLOW.index(folder) if folder in FLOW else None

    backwards = [
        (module, other)
        for module, others in imports().items()
        for other in others
        if None not in (stage(module), stage(other)) and stage(other) > stage(module)
    ]
    assert backwards == []


def test_inference_has_no_means_to_write_a_sentence():
    words, graph = {"pdmcar._notes", "pdmcar._wording"}, imports()
    inferring = [name for name in graph if name.startswith(("pdmcar._calibrate", "pdmcar._given"))]
    assert len(inferring) > 10
    assert [name for name in inferring if graph[name] & words] == []
