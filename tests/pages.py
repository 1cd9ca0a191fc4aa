"""The pages of the docs: their code, and the parts of them that are generated.

`python -m tests.pages` rewrites the table of notes, and redraws the pictures that the pages save.
"""

import contextlib
import doctest
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import matplotlib
import pandas as pd

import pdmcar
from pdmcar._notes import KINDS

ROOT = Path(__file__).parent.parent
PAGES = {
    page.relative_to(ROOT).as_posix(): page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
NOTES = ROOT / "docs" / "reference" / "notes.md"
SEVERITIES = {
    "doubt": ("Doubts", "Each of these makes `reliable` false."),
    "caution": ("Cautions", "Each of these gives an `MCARWarning`."),
    "info": ("Information", "Those marked † become cautions in a check that passes."),
}


def blocks(page):
    return re.findall(r"^```(python|pycon)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def failures_in(page):
    """Run a page's code in one namespace, and count the outputs that are not as it shows them."""
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    namespace, name = {"__name__": "docs"}, page.name
    with pd.option_context("display.width", 200, "display.max_columns", 20):
        for language, code in blocks(page):
            if language == "python":
                exec(compile(code, name, "exec"), namespace)
            else:
                session = doctest.DocTestParser().get_doctest(code, namespace, name, name, 0)
                runner.run(session, clear_globs=False)
                namespace = session.globs
    return runner.failures


def page_of_notes():
    """The page's own opening, and then a table of the codes of each severity."""
    parts = [NOTES.read_text("utf-8").partition("## Doubts")[0].rstrip()]
    for severity, (title, effect) in SEVERITIES.items():
        rows = ["| Code | What was seen |", "|---|---|"]
        for code, kind in sorted(KINDS.items()):
            if kind.severity == severity:
                mark = " †" if kind.weakens_pass and severity == "info" else ""
                meaning = kind.meaning.replace("|", r"\|")
                rows.append(f"| `{code}`{mark} | {meaning} |")
        parts += [f"## {title}", effect, "\n".join(rows)]
    return "\n\n".join(parts) + "\n"


def redraw():
    matplotlib.use("agg")
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    for page in PAGES.values():
        text = page.read_text("utf-8")
        if "savefig" in text:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                failures_in(page)
                for picture in Path(folder).glob("*.png"):
                    if f"figures/{picture.name}" in text:
                        shutil.copy(picture, ROOT / "docs" / "figures")


if __name__ == "__main__":
    NOTES.write_text(page_of_notes(), "utf-8")
    redraw()
