"""From many significant pairs to a few causes, each told once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdmcar._calibration.search.scores import Scores
from pdmcar._findings.findings import Findings, Story
from pdmcar._findings.predictors import Cause, Selection
from pdmcar._findings.profiles import profile
from pdmcar._moments.sample import Sample
from pdmcar._table.table import Table
from pdmcar._types import Bools, Floats

_TOGETHER = 0.8  # the correlation of indicators that are named together
# Past the stories that are shown, only a strong one is looked at, for being missing by design.
_MOST_SHOWN, _MOST_PROFILES, _MAYBE_DESIGNED = 5, 60, 0.4
_NOTHING_LEFT = 0.02


def with_stories(
    findings: Findings,
    sample: Sample,
    scores: Scores,
    inflation: Floats | None,
    table: Table | None,
    level: float,
) -> Findings:
    """The findings of a test that rejected at `level`, with their causes."""
    strength = np.nan_to_num(findings.strength, nan=-np.inf)
    significant = findings.adjusted_pvalues() < level
    dependent = significant.any(axis=0) | (findings.column_pvalues()[1] < level)
    order = np.argsort(-strength.max(axis=0), kind="stable")
    selection = Selection(scores, findings.variables, inflation)
    correlation = findings.searched_correlation
    causes = []
    for v in order[dependent[order]].tolist():
        first = _first(findings, strength[:, v], significant[:, v], correlation[:, v])
        causes.append(selection.cause(v, first, correlation[:, v], significant[:, v]))

    stories: list[Story] = []
    for v, (u, *_), _ in causes:
        alike = (s for s in stories if scores.indicators[v, s.indicators[0]] >= _TOGETHER)
        story = next((s for s in alike if s.row == u or significant[s.row, v]), None)
        if story is None:
            stories.append(Story(u, [v]))
        else:
            story.indicators.append(v)
    if not stories:
        v = int(order[0])
        stories = [
            Story(_first(findings, strength[:, v], significant[:, v], correlation[:, v]), [v])
        ]
    for k, (u, (v, *_), _) in enumerate(stories[:_MOST_PROFILES] if table else []):
        if k >= _MOST_SHOWN and findings.sizes[u, v] < _MAYBE_DESIGNED:
            continue
        assert table is not None
        variable = findings.variables[u]
        sources = sample.variables[list(variable.factors or (u,))].tolist()
        found = profile(table, variable, sources, sample.indicators[v], findings.rises(u, v))
        stories[k] = stories[k]._replace(profile=found)
        if found.by_design and found.outside < _NOTHING_LEFT:
            # What a line leaves unexplained of a step is no further cause.
            same = scores.indicators[v] > 1 - _NOTHING_LEFT
            causes = [Cause(c[0], c[1][:1], c[2][:1]) if same[c.indicator] else c for c in causes]
    return replace(findings, causes=causes, stories=stories)


def _first(findings: Findings, strength: Floats, significant: Bools, correlation: Floats) -> int:
    """The strongest row, or a curve or product of its variable that tells much more."""
    tied = np.flatnonzero(strength >= strength.max() - 1e-6 * (1 + abs(strength.max())))
    # Of two levels that tell the same, the one with more missing values reads better.
    best = int(tied[np.argmax(correlation[tied] > 0)])
    shapes = [
        u
        for u in np.flatnonzero(significant).tolist()
        if best in findings.variables[u].factors
        and abs(correlation[u]) > 0.6 * abs(correlation[best])
    ]
    return max(shapes, key=lambda u: strength[u], default=best)
