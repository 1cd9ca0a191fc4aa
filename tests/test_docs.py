"""The examples in the README and the docs run, and print what they show."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pdmcar

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXAMPLES = {
    "quickstart.py": "income is missing more often where age is high",
    "pandera_schema.py": "Passed: 500 rows\nStopped: .*hours is missing more often where age",
    "xarray_stations.py": r"valley +0\.00",
}


def blocks(page):
    return re.findall(r"^```(python|pycon)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if blocks(page)])
def test_code_on_a_page(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    namespace = {"__name__": "docs"}
    with pd.option_context("display.width", 200, "display.max_columns", 20):
        for language, code in blocks(PAGES[name]):
            if language == "python":
                exec(compile(code, name, "exec"), namespace)
            else:
                session = doctest.DocTestParser().get_doctest(code, namespace, name, name, 0)
                assert not runner.run(session, clear_globs=False).failed
                namespace = session.globs


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda p: p.name)
def test_example_scripts(path):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
    output = subprocess.check_output([sys.executable, path], env=environment, encoding="utf-8")
    assert re.search(EXAMPLES[path.name], output)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    def leads_somewhere(file, anchor):
        path = PAGES[name].parent / (file or name)
        return path.exists() and (not anchor or anchor in anchors(path))

    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name].read_text("utf-8"))
    assert [link for link in links if not leads_somewhere(*link)] == []


def test_the_reference_names_everything_public():
    reference = PAGES["api.md"].read_text("utf-8")
    members = [*dir(pdmcar.DataFrameAccessor), *dir(pdmcar.example_frame().mcar.test())]
    public = [*pdmcar.__all__, *(name for name in members if not name.startswith("_"))]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", reference)] == []
