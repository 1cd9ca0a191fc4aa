"""Checks on rows that belong together: those that the caller declares, and those that show."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pdmcar._checks.alike import alike_pvalue
from pdmcar._column import RawColumn
from pdmcar._notes import Note, NoteKind
from pdmcar._numerics import Groups, chi2_tail, least_squares, predict
from pdmcar._table.profile import ColumnProfile
from pdmcar._types import Bools, Floats, Ints, n_true
from pdmcar._weights.comparison import Comparison
from pdmcar._weights.features import MOST_DUMMIES, thinned
from pdmcar._weights.step import Step
from pdmcar._weights.study import Study, with_lone_rows
from pdmcar._weights.terms import CLUSTERS
from pdmcar._weights.visits import Visits
from pdmcar._weights.weighting import Weighting
from pdmcar._wording import columns, listing

UNBALANCED_CAUSE = NoteKind(
    "unbalanced-cause", "doubt", "The missingness follows ids or labels that are not balanced."
)
GROUPED_ROWS = NoteKind(
    "errors-need-cluster",
    "doubt",
    "Rows are alike within groups, in their values and in what they lack, so errors are too small.",
)
INFORMATIVE_CLUSTERS = NoteKind(
    "informative-clusters",
    "doubt",
    "The missingness follows the clusters' own values, in a way that the weights do not balance.",
)
PANEL = NoteKind(
    "weights-without-time",
    "info",
    "The clusters look like people's visits, but time was not passed.",
    weakens_pass=True,
)

# Declared clusters


def notes_on_clusters(study: Study, weighting: Weighting, *, level: float = 0.01) -> list[Note]:
    """Whether what a cluster lacks follows the values that it has, beyond the balanced columns."""
    assert study.clusters is not None
    time, clusters = _time_of_panel(study), study.clusters[weighting.order]
    previous = None
    if time and (ordered := time.whole.ordered) and not time.whole.missing.any():
        ranks = pd.factorize(ordered.values[weighting.order], sort=True)[0]
        previous = Visits(clusters, ranks).last_before(np.ones(len(clusters), dtype=bool))

    weights, pvalues = weighting.last_weights.copy(), dict[int, float]()
    for step in reversed(weighting.steps):
        matrix, imbalance = step.undo(weights, slice(0, step.terms.n_rows))
        if step.own is None or (residuals := _residuals(step, matrix)) is None:
            continue
        found, n = [], len(residuals)
        for x in _multipliers(study, step):
            found.append(_by_cluster_means(step, clusters[:n], x * residuals, imbalance))
            if previous is not None:
                found.append(_by_previous_value(clusters, previous, x * residuals, imbalance))
        pvalues[step.own] = min(pvalues.get(step.own, 1.0), min(found) * len(found))
    followed = study.labels([j for j, p in pvalues.items() if p * len(weighting.steps) < level])

    keys = [column.label for column in study.roles.cluster]
    seen = (
        f"The missingness in the clusters of {listing(keys)} follows their own values of "
        f"{listing(followed)}, which the weights do not balance."
    )
    if time is None:
        remedy = "Use a mixed model, or multiple imputation that allows for the clusters."
        return [INFORMATIVE_CLUSTERS(f"{seen} {remedy}", followed)] if followed else []
    options = {"cluster": study.option("cluster"), "time": time.option}
    remedy = (
        f"If the rows are visits, pass time={time.option!r} to weight each by the earlier ones."
    )
    if followed:
        return [INFORMATIVE_CLUSTERS(f"{seen} {remedy}", followed, options)]
    seen = f"{listing([*keys, *time.labels])} identify the rows, and no earlier value is balanced."
    return [PANEL(f"{seen} {remedy}", time.labels, options)]


def declared_profile(study: Study) -> ColumnProfile | None:
    """The declared clusters, as one column."""
    if study.clusters is None:
        return None
    labels = [column.label for column in study.roles.cluster]
    unit = study.profile.of(RawColumn(labels[0], study.clusters))
    unit.labels = labels
    return unit


def _time_of_panel(study: Study) -> ColumnProfile | None:
    panel = study.profile.panel(unit=declared_profile(study))
    return panel.time if panel and panel.time.label is not None else None


def _multipliers(study: Study, step: Step, *, most: int = 10) -> list[Floats]:
    """1, and the first of the analysis's other columns: a slope rests on their products with e."""
    features, n = step.terms.features, step.terms.n_rows
    blocks = [b for b in features.blocks if b.column in study.analysed and b.column != step.own]
    used = [u for block in blocks for u in block.linear][:most]
    return [np.ones(n), *features.matrix[used, :n]]


def _residuals(step: Step, matrix: Floats, *, sample: int = 50_000) -> Floats | None:
    """Of the step's own column on its terms, and NaN where that column is missing."""
    block = step.terms.features.block(step.own)
    if block is None:
        return None
    n = step.terms.n_rows
    y, holes = step.terms.features.matrix[block.span.start, :n], block.holes[:n]
    rows = np.flatnonzero(~holes)
    rows = rows[thinned(len(rows), sample)]
    X = np.vstack([np.ones(len(rows)), matrix[:, rows]])
    slopes = least_squares(X, y[rows], ridge=1e-6 * len(rows))  # dummies repeat the constant
    return np.where(holes, np.nan, y - slopes[0] - predict(slopes[1:], matrix))


def _by_cluster_means(step: Step, clusters: Ints, residuals: Floats, imbalance: Floats) -> float:
    """The p-value of Spearman's correlation of the clusters' mean residuals and mean imbalances.

    A cluster's mean imbalance is its share of dropped rows, less what the step expects of it.
    Clusters with an intercept of their own are balanced, and single rows show nothing.
    """
    groups, seen = Groups(clusters), ~np.isnan(residuals)
    counts = (groups.sum(seen) > 0) & (groups.sizes > 1)
    if step.terms.absorbed == CLUSTERS and step.terms.intercepts.codes is not None:
        counts[clusters[step.terms.intercepts.codes > 1]] = False
    means = np.array([groups.mean(residuals, where=seen), groups.mean(imbalance)])[:, counts]
    ranks = pd.DataFrame(means.T.round(6)).rank().to_numpy().T
    n = n_true(counts)
    if n < 3 or not ranks.std(axis=1).all():
        return 1.0
    return float(chi2_tail((n - 1) * np.corrcoef(ranks)[0, 1] ** 2, 1))


def _by_previous_value(
    clusters: Ints, previous: Ints, residuals: Floats, imbalance: Floats
) -> float:
    """The cluster-robust p-value of a row's imbalance against the residual of the row before."""
    rows = np.flatnonzero((previous >= 0) & (previous < len(residuals)))
    rows = rows[rows < len(residuals)]
    rows = rows[~np.isnan(residuals[previous[rows]])]
    if not len(rows):
        return 1.0
    e, a = residuals[previous[rows]], imbalance[rows]
    sums = Groups(clusters[rows]).sum((e - e.mean()) * (a - a.mean()))
    return float(chi2_tail(sums.sum() ** 2 / max(sums @ sums, 1e-300), 1))


# Groups that were not declared


class Grouping(NamedTuple):
    """Groups of rows that go missing together, beyond what the weights account for."""

    # "labels" and "ranges" of ids are left out of the weights; a "key" is among them as a number.
    kind: Literal["labels", "ranges", "key", "runs"]
    label: Hashable
    codes: Ints  # -1 where a key is missing


def unbalanced_groupings(
    study: Study, factors: Floats, *, level: float = 0.001
) -> Iterator[Grouping]:
    """`factors` has each row's weight over its sample weight, and 0 for a dropped row.

    Declared clusters have a check of their own, so what their rows share is taken out first.
    """
    for grouping in _groupings(study):
        known = grouping.codes >= 0
        is_dropped, surplus = factors[known] == 0, (factors[known] - 1).clip(min=0)
        # A key that goes missing with the dropped rows would leave every group in surplus.
        imbalance = is_dropped - surplus * (n_true(is_dropped) / (surplus.sum() or 1.0))
        if study.clusters is not None:
            imbalance = Groups(study.clusters[known]).demean(imbalance)
        if is_dropped.any() and alike_pvalue(imbalance, grouping.codes[known]) < level:
            yield grouping


def _groupings(study: Study, *, n_runs: int = 30) -> Iterator[Grouping]:
    """`n_runs` are enough for a variance, and each is then as long as can be."""
    profile, n, told = study.profile, study.n_rows, {c.label for c in study.roles.cluster}
    for j, column in enumerate(profile.tested):
        x = study.columns[j]
        if column.label not in told and (not x.has_values or x.width > MOST_DUMMIES):
            told.add(column.label)
            yield Grouping("labels", column.label, column.whole.codes)
        # The runs of rows stand for the ranges of an id that is in order.
        if j in study.ids and not column.is_sorted:
            codes = column.whole.codes
            yield Grouping("ranges", column.label, codes * n_runs // (codes.max() + 1))
    if study.clusters is not None:
        return
    for key in profile.keys:
        if key.label not in told:
            yield Grouping("key", key.label, key.whole.codes)
    # A sort by an incomplete column puts its missing values at one end.
    if n >= 4 * n_runs and not (profile.sorter and profile.sorter.missing.any()):
        yield Grouping("runs", None, np.arange(n) * n_runs // n)


def unbalanced_cause(study: Study, grouping: Grouping) -> Note:
    label, options = grouping.label, dict[str, object]()
    held, remedy = "ids", "To balance it, put its rank(pct=True) in its place."
    if grouping.kind == "labels":
        held, options = "many labels", {"cluster": label}
        remedy = f"If its groups are a sample, pass cluster={label!r}."
        if not study.columns[study.source.labels.index(label)].has_values:
            remedy += " Otherwise raise max_levels."
        if study.roles.cluster:
            remedy, options = "To balance it, raise max_levels or merge its labels.", {}
    return UNBALANCED_CAUSE(
        f"The missingness depends on {columns([label])}, which holds {held}, and which the weights "
        f"do not balance. {remedy}",
        [label],
        options,
    )


def doubts_of_groupings(
    study: Study,
    factors: Floats,
    comparison: Comparison,
    testable: Bools,
    *,
    least_design_effect: float = 1.25,
) -> list[Note]:
    """Groups that go missing together matter only to the estimates that differ between them.

    A variance that is short by `least_design_effect` leaves a 95% interval a coverage of 92%.
    """
    for grouping in unbalanced_groupings(study, factors):
        grouped, plain = comparison.errors(with_lone_rows(grouping.codes)), comparison.errors()
        ratios = (grouped.weighted[testable] / plain.weighted[testable]) ** 2
        is_real = chi2_tail(ratios * grouped.df, grouped.df) * len(ratios) < 0.05
        if not (is_real & (ratios > least_design_effect)).any():
            continue
        if grouping.kind in ("labels", "ranges"):
            return [unbalanced_cause(study, grouping)]
        seen = (
            "are alike both in their values and in what they lack, so the standard errors are too"
        )
        if grouping.kind == "runs":
            remedy = (
                "Pass as cluster a column that groups them, such as a person, a site or a month."
            )
            return [GROUPED_ROWS(f"Neighbouring rows {seen} small. {remedy}")]
        label = grouping.label
        text = f"Rows with the same {label!r} {seen} small. Pass cluster={label!r}."
        return [GROUPED_ROWS(text, [label], {"cluster": label})]
    return []
