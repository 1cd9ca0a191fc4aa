"""Every benchmark still runs, and the page of figures shows the stored results."""

import importlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.benchmarks import results
from tests.benchmarks.common import SMOKE, Figure


@pytest.mark.filterwarnings("ignore::pdmcar.MCARWarning")
@pytest.mark.parametrize("name", results.benchmarks())
def test_a_short_run_gives_figures(name):
    figures = list(importlib.import_module(f"tests.benchmarks.{name}").run(SMOKE))
    assert "| Case |" in results.tables(figures)
    cells = Counter((figure.section, figure.case, figure.measure) for figure in figures)
    assert [cell for cell, count in cells.items() if count > 1] == []


def test_the_page_is_made_from_the_stored_results():
    remedy = "Run `python -m tests.benchmarks --page`."
    assert results.PAGE.read_text("utf-8") == results.page(results.load()), remedy


def test_a_table_shows_targets_and_marks_a_miss():
    figures = [
        Figure("Errors", "a | b", "Size", 0.081, 1000, "%", most=0.07),
        Figure("Errors", "a | b", "Time", 1234.5, unit="ms"),
        Figure("Errors", "c", "Size", np.nan, 20, "%"),
    ]
    assert results.tables(figures).splitlines()[-2:] == [
        r"| a \| b | **8.1%** (≤ 7%) | 1,234 ms | 1,000 |",
        "| c | – |  | 20 |",
    ]


def test_runs_that_end_together_keep_each_others_figures(tmp_path, monkeypatch):
    names = [f"benchmark{k}" for k in range(8)]
    monkeypatch.setattr(results, "benchmarks", lambda: dict.fromkeys(names, "Title\n\nMethod."))
    path, page = tmp_path / "results.json", tmp_path / "figures.md"

    def store(name):
        results.store(name, [Figure("All", name, "Size", np.float32(0.5))], 1, 0, path, page)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(store, names))
    assert list(results.load(path)) == names
    assert all(name in page.read_text("utf-8") for name in names)
