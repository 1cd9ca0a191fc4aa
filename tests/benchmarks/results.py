"""The committed file of results, and the page of figures that is made from it."""

import ast
import contextlib
import json
import math
import os
import platform
import time
from importlib.metadata import version
from pathlib import Path

from tests.benchmarks.common import Figure

FOLDER = Path(__file__).parent
RESULTS = FOLDER / "results.json"
PAGE = FOLDER.parents[1] / "docs" / "figures.md"
OPENING = """\
# Measured figures

Every figure that the project has measured stands on this page. With the extra `benchmark`,
`python -m tests.benchmarks` reruns all but the last section, stores the figures in
`tests/benchmarks/results.json`, and rewrites the page.

*Size* is the share of tables without a cause on which a test rejects, and *power* the share of
tables with one. A share from *n* runs has a standard error of √(p(1 − p)/n): near 5%, that is 2.2
points at 100 runs and 0.7 at 1,000. A target stands in brackets, and a figure that misses its
target is **bold**.
"""


def benchmarks():
    """The docstring of each module that has a function `run(scale)`, by the module's name."""
    found = {}
    for path in sorted(FOLDER.glob("*.py")):
        module = ast.parse(path.read_text("utf-8"))
        for node in module.body:
            is_run = isinstance(node, ast.FunctionDef) and node.name == "run"
            if is_run and [argument.arg for argument in node.args.args] == ["scale"]:
                found[path.stem] = ast.get_docstring(module)
    return found


def machine():
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "scipy"))
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}, {libraries}"


def load(path=RESULTS):
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


@contextlib.contextmanager
def locked(path):
    """Wait until no other process holds the file. Making a directory is atomic on every system."""
    lock = path.with_suffix(".lock")
    deadline = time.monotonic() + 60
    while True:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            if time.monotonic() > deadline:
                raise TimeoutError(f"Remove {lock} if no benchmark is running.") from None
            time.sleep(0.1)
    try:
        yield
    finally:
        lock.rmdir()


def store(name, figures, scale, seconds, path=RESULTS, page_path=PAGE):
    """Replace one benchmark's figures, keep those of the others, and rewrite the page."""
    run = {"scale": scale, "seconds": round(seconds), "machine": machine()}
    run["figures"] = [_plain(figure) for figure in figures]
    with locked(path):
        results = load(path) | {name: run}
        results = {key: results[key] for key in benchmarks() if key in results}
        path.write_text(_one_figure_to_a_line(results), "utf-8")
        page_path.write_text(page(results), "utf-8")


def _plain(figure):
    """The figure as strict JSON takes it."""
    value = float(f"{figure.value:.6g}") if math.isfinite(figure.value) else None
    numbers = {"value": value, "runs": None if figure.runs is None else int(figure.runs)}
    return list(figure._replace(**numbers))


def _one_figure_to_a_line(results):
    runs = []
    for name, run in results.items():
        fields = [f'"{key}": {json.dumps(run[key])}' for key in run if key != "figures"]
        rows = ",\n".join(json.dumps(figure, ensure_ascii=False) for figure in run["figures"])
        runs.append(f'"{name}": {{{", ".join(fields)}, "figures": [\n{rows}\n]}}')
    return "{\n" + ",\n".join(runs) + "\n}\n"


def page(results):
    parts = [OPENING]
    for name, docstring in benchmarks().items():
        if name not in results:
            continue
        run = results[name]
        title, _, method = docstring.partition("\n")
        scale = "" if run["scale"] == 1 else f" --scale {run['scale']:g}"
        parts += [
            f"## {title.rstrip('.')}\n",
            f"{method.strip()}\n",
            f"`python -m tests.benchmarks {name}{scale}` took {run['seconds']} s "
            f"on {run['machine']}.\n",
            tables([Figure(*figure) for figure in run["figures"]]),
        ]
    return "\n".join([*parts, (FOLDER / "measured_once.md").read_text("utf-8")])


def tables(figures):
    """Markdown with a table for each section."""
    sections = {}
    for figure in figures:
        cases = sections.setdefault(figure.section, {})
        cases.setdefault(figure.case, {})[figure.measure] = figure
    return "\n".join(f"### {section}\n\n{_table(cases)}" for section, cases in sections.items())


def _table(cases):
    measures = list(dict.fromkeys(measure for row in cases.values() for measure in row))
    counted = any(figure.runs for row in cases.values() for figure in row.values())
    header = ["Case", *measures, "Runs"] if counted else ["Case", *measures]
    rows = [header, ["---"] + ["---:"] * (len(header) - 1)]
    for case, row in cases.items():
        cells = [case, *(_cell(row[measure]) if measure in row else "" for measure in measures)]
        if counted:
            runs = dict.fromkeys(f"{figure.runs:,}" for figure in row.values() if figure.runs)
            cells.append(" / ".join(runs))
        rows.append(cells)
    return "".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in rows
    )


def _cell(figure):
    if figure.value is None or not math.isfinite(figure.value):
        return "–"
    if figure.unit == "%":
        text = f"{figure.value:.1%}"
    else:
        digits = ",.0f" if abs(figure.value) >= 100 else ".3g"
        text = f"{figure.value:{digits}} {figure.unit}".rstrip()
    if not figure.met:
        text = f"**{text}**"
    targets = [
        f"{sign} {100 * bound:.3g}%" if figure.unit == "%" else f"{sign} {bound:,g}"
        for sign, bound in (("≥", figure.least), ("≤", figure.most))
        if bound is not None
    ]
    return f"{text} ({', '.join(targets)})" if targets else text
