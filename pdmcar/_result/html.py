"""A result as HTML for notebooks.

Colours are inherited or translucent, so the same markup suits light and dark themes.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

import pandas as pd

from pdmcar._result.sentences import format_pvalue
from pdmcar._result.text import Report

_MOST_COLUMNS = 10
_RULE = "border-bottom:1px solid rgba(128,128,128,.35)"
_CELL = "padding:.15em 1em .15em 0;color:inherit;background:none;border:none"
_TABLE = "border-collapse:collapse;border:none;margin:.4em 0;color:inherit;font-size:inherit"
_WARNING = "border-left:4px solid #e69f00;background:rgba(230,159,0,.16);padding:.4em .7em"


def render(report: Report, per_column: pd.DataFrame) -> str:
    parts = [f'<div style="font-size:1.15em;font-weight:600">{_text(report.verdict)}</div>']
    parts += [f'<div style="{_WARNING};margin:.4em 0">{_text(d)}</div>' for d in report.doubts]
    style = "text-align:left;vertical-align:top"
    parts.append(_table(_row(fact, style, "white-space:nowrap") for fact in report.facts))
    for title, sentences in report.sections:
        items = "".join(f"<li>{_text(sentence)}</li>" for sentence in sentences)
        parts.append(f'{_heading(title)}<ul style="margin:.2em 0">{items}</ul>')
    if len(per_column):
        parts.append(_columns(per_column))
    # These classes keep MathJax from typesetting a label between two dollar signs.
    return (
        '<div class="pdmcar tex2jax_ignore mathjax_ignore" '
        f'style="max-width:54em;line-height:1.45;overflow-wrap:anywhere">{"".join(parts)}</div>'
    )


def _columns(per_column: pd.DataFrame) -> str:
    style = f"{_RULE};text-align:right"
    rows = [_row(["Column", "Missing", "Adjusted p"], f"{style};font-weight:600")]
    # A column's statistic is left out, since its p-value seldom comes from that.
    shown = per_column[["n_missing", "pvalue_adjusted"]].head(_MOST_COLUMNS)
    for label, holes, adjusted in shown.itertuples():
        rows.append(_row([str(label), f"{holes:,}", format_pvalue(adjusted)], style))
    more = f" (the first {_MOST_COLUMNS} of {len(per_column)})" * (len(per_column) > _MOST_COLUMNS)
    return _heading(f"Each column's missingness{more}") + _table(rows)


def _row(cells: Sequence[str], style: str, first: str = "text-align:left") -> str:
    head = f'<th style="{_CELL};{style};{first};font-weight:600">{_text(cells[0])}</th>'
    rest = "".join(f'<td style="{_CELL};{style}">{_text(cell)}</td>' for cell in cells[1:])
    return f'<tr style="background:none">{head}{rest}</tr>'


def _table(rows: Iterable[str]) -> str:
    return f'<table style="{_TABLE}">{"".join(rows)}</table>'


def _heading(title: str) -> str:
    return f'<div style="font-weight:600;margin-top:.7em">{_text(title)}</div>'


def _text(text: str) -> str:
    # JupyterLab looks for mathematics within one text node, whatever the classes say.
    return escape(text).replace("$", "<span>$</span>")
