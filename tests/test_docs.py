"""The examples in the README and the docs run, and what the pages name is there."""

import inspect
import os
import re
import subprocess
import sys
import textwrap
import typing

import pytest

import pdmcar
from pdmcar._notes import KINDS
from tests.pages import NOTES, PAGES, ROOT, blocks, failures_in, page_of_notes

EXAMPLES = {
    "quickstart.py": "income is missing more often where age is high",
    "pandera_schema.py": "Passed: 500 rows\nStopped: .*hours is missing more often where age",
    "xarray_stations.py": r"valley +0\.00",
}
PUBLIC = {name: getattr(pdmcar, name) for name in pdmcar.__all__ if name != "simulation"}
PUBLIC |= {f"simulation.{n}": getattr(pdmcar.simulation, n) for n in pdmcar.simulation.__all__}
METHODS = {
    f"{kind.__name__}.{name}": method
    for kind in (pdmcar.DataFrameAccessor, pdmcar.MCARResult, pdmcar.BiasResult)
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if not name.startswith("_")
}


def text_of(name):
    return PAGES[name].read_text("utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def output_of(*arguments):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
    return subprocess.check_output([sys.executable, *arguments], env=environment, encoding="utf-8")


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if blocks(page)])
def test_code_on_a_page(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert failures_in(PAGES[name]) == 0


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/examples/*.py")), ids=lambda p: p.name)
def test_example_scripts(path):
    assert re.search(EXAMPLES[path.name], output_of(path))


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    def leads_somewhere(file, anchor):
        path = PAGES[name].parent / file if file else PAGES[name]
        return path.exists() and (not anchor or anchor in anchors(path))

    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(name))
    assert [link for link in links if not leads_somewhere(*link)] == []


def test_the_reference_lists_everything_public():
    listed = re.findall(r"^   (\S+)$", text_of("docs/reference/api.md"), re.M)
    methods = [name for name in METHODS if name.startswith("DataFrameAccessor")]
    public = {*PUBLIC, *(name.replace("Accessor", ".mcar") for name in methods)}
    assert public - set(listed) == set()


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_a_docstring_is_whole(name):
    member = (PUBLIC | METHODS)[name]
    sections = re.findall(r"^(.+)\n-+$", inspect.getdoc(member), re.M)
    assert "Examples" in sections
    if inspect.isfunction(member):
        assert "Returns" in sections
        assert "return" in typing.get_type_hints(member)
        described = " ".join(re.findall(r"^\S.*", inspect.getdoc(member), re.M))
        parameters = inspect.signature(member).parameters.keys() - {"self"}
        assert [p for p in parameters if not re.search(rf"\b{p}(,| :| |$)", described)] == []


def test_the_table_of_notes_is_that_of_the_code():
    assert NOTES.read_text("utf-8") == page_of_notes(), "Run `python -m tests.pages`."


def test_the_codes_that_the_pages_name_exist():
    pattern = r"(?:note|caution)\s+`([a-z-]+)`|^\| `([a-z]+-[a-z-]+)`"
    named = {a or b for name in PAGES for a, b in re.findall(pattern, text_of(name), re.M)}
    assert named - set(KINDS) == set()


def test_the_files_and_names_on_the_page_for_developers_exist():
    def found(path):
        return next((p for p in (ROOT / "pdmcar" / path, ROOT / path) if p.exists()), None)

    text = text_of("docs/development.md")
    paths = set(re.findall(r"`([\w./]+(?:\.py|/))`", text)) - {"sparse.py"}
    assert [path for path in paths if not found(path)] == []
    for name, path in re.findall(r"`(\w+)` in\s+`([\w./]+\.py)`", text):
        definition = rf"^ *(def |class ){name}\b|^{name}\b"
        assert re.search(definition, found(path).read_text("utf-8"), re.M), (name, path)


def test_the_toy_hint_works():
    """In a process of its own, since its code would join the table of notes."""
    (hint,) = re.findall(r"```py\n(.*?)```", text_of("docs/development.md"), re.S)
    trial = """
        import pdmcar
        from pdmcar import _steps

        _steps.HINTS += (mostly_missing,)
        df = pdmcar.example_frame()
        notes = df.assign(hours=df["hours"].where(df.index % 20 == 0)).mcar.test().notes
        print([note.columns for note in notes if note.code == "mostly-missing"])
    """
    assert output_of("-c", textwrap.dedent(hint) + textwrap.dedent(trial)) == "[('hours',)]\n"
