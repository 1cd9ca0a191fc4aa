"""From a table in memory to its weights, or to the bias of one analysis."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pdmcar._column import RawColumn
from pdmcar._errors import NotTestableError, warn, warn_of
from pdmcar._estimates import groups
from pdmcar._estimates.comparison import Comparison
from pdmcar._estimates.doubts import LEAST_EFFECTIVE, doubts_of, remarks_on
from pdmcar._estimates.model import Model
from pdmcar._estimates.weights import Weighting
from pdmcar._findings.findings import SIGNIFICANT
from pdmcar._result.bias import BiasResult
from pdmcar._table.source import MemorySource
from pdmcar._table.table import Table, reject_infinity
from pdmcar._tails import chi2_tail
from pdmcar._types import Bools, Floats, Ints, n_true
from pdmcar._wording import columns, count, listing

# With fewer rows or clusters behind an estimate, its sandwich variance may be near 0 by chance.
_LEAST_SUPPORT = 3.0
# The usual least count for a normal approximation.
_LEAST_EVENTS = 5
# With fewer clusters, sandwich intervals are too short, even with Student's quantile.
_LEAST_CLUSTERS = 15
# A variance that is understated by less than this leaves a 95% interval a coverage of 92%.
_DESIGN_EFFECT = 1.25
# A clustered standard error of less than this share of the plain one is the rounding of 0.
_NO_ERROR = 1e-6


def run_weights(source: MemorySource, subset: Sequence[RawColumn] | None) -> Floats:
    """For each row of the source. Without a subset, all its columns must be there."""
    source, places = _with_columns(source, source.header.columns if subset is None else subset)
    weighting = Weighting.of(source.table, places, named=subset is not None)
    unbalanced = groups.unbalanced(source, weighting)
    left_out = [_left_out(found) for found in unbalanced if found.is_left_out]
    warn([*doubts_of(weighting), *left_out])
    return weighting.by_row()


def run_bias(
    source: MemorySource,
    analysed: Sequence[RawColumn],
    model: str | None,
    cluster: Sequence[RawColumn],
) -> BiasResult:
    """The first of the `analysed` columns is the outcome, and the others are the predictors."""
    if not source.header.n_rows:
        raise NotTestableError("The data have no rows.")
    keys = [column.label for column in cluster]
    source, places = _with_columns(source, analysed, without=keys)
    table = source.table
    weighting = Weighting.of(table, places)
    analysis = Model.of(
        _in_own_order(source, places), places[0], places[1:], model, weighting.complete
    )
    comparison = Comparison(analysis, weighting)
    notes = [*analysis.notes]

    clusters = None
    if cluster:
        clusters, lacking = groups.declared(cluster, source)
        if lacking.any():
            rows = count(n_true(lacking), "row")
            notes.append(
                f"Each taken as a cluster of its own, for lacking {columns(keys)}: {rows}."
            )
    testable = comparison.support(clusters) >= _LEAST_SUPPORT
    errors = comparison.errors(clusters)
    if cluster and (errors.complete < _NO_ERROR * comparison.errors().complete)[testable].any():
        raise NotTestableError(
            f"Every cluster gives the same estimate for {analysis.subject}, as it does for a "
            f"column that the design fixes. So there is no error to judge a bias by."
        )
    figures = comparison.figures(errors, testable & _can_move(weighting))
    doubts = doubts_of(weighting, clusters)
    if weighting.steps:
        doubts += _too_few(analysis, weighting, clusters)
        doubts += [] if cluster else _undeclared(source, weighting, comparison, testable)
    if not testable.all():
        # A rare label spoils only its own term, but a far outlier pulls the whole fit.
        slopes = list(zip(analysis.terms, testable[1:], strict=True))
        is_local = testable[1:].any() and all(ok or term.has_two_values for term, ok in slopes)
        (notes if is_local else doubts).append(_unsupported(analysis, testable, clusters))
    notes += [*remarks_on(weighting, table.layout.labels), *source.notes]
    return BiasResult(
        n_obs=table.n_rows,
        n_complete=weighting.n_complete,
        reliable=not doubts,
        notes=(*doubts, *notes),
        _n_doubts=len(doubts),
        _terms=tuple(analysis.names),
        _figures=figures,
        _kind=analysis.kind,
        _subject=analysis.subject,
        _outcome=analysed[0].label,
        _has_two_values=analysis.has_two_values,
        _predictors=tuple(column.label for column in analysed[1:]),
        _incomplete=tuple(table.layout.labels[j] for j in places if table.missing(j).any()),
        _cluster=tuple(keys),
        _balanced=tuple(weighting.balanced),
        _n_effective=weighting.n_effective,
    )


def _with_columns(
    source: MemorySource, needed: Sequence[RawColumn], without: Sequence[Hashable] = ()
) -> tuple[MemorySource, list[int]]:
    """The source, with the needed columns even if the options leave them out; their places."""
    labels = {column.label for column in needed}
    kept = source.header.without([label for label in without if label not in labels]).columns
    known = {column.label for column in kept}
    kept = [*kept, *(column for column in needed if column.label not in known)]
    source = source.with_rows(replace(source.header, columns=kept))
    reject_infinity(source.table)
    source.inspect()
    warn_of(source.notes, source.ignored)
    places = (j for c in needed for j, other in enumerate(kept) if other.label == c.label)
    return source, list(dict.fromkeys(places))


def _in_own_order(source: MemorySource, places: Sequence[int]) -> Table:
    """Labels are read in sort order, but a Categorical's own order sets a model's reference."""
    read = list(source.table.columns)
    for j in places:
        array, x = source.header.columns[j].array, read[j]
        if isinstance(array, pd.Categorical) and x.is_label:
            first = np.full(len(x.levels) + 1, len(array.categories))
            np.minimum.at(first, x.codes[x.codes >= 0], array.codes[x.codes >= 0])
            order = np.argsort(first, kind="stable")
            codes = np.where(x.codes < 0, -1, np.argsort(order)[x.codes])
            read[j] = replace(x, values=codes, levels=[x.levels[k] for k in order[:-1]])
    return replace(source.table, columns=read)


def _can_move(weighting: Weighting) -> bool:
    """Weights that balance nothing are equal, and their agreement is no evidence."""
    return bool(weighting.balanced or not weighting.steps)


def _too_few(analysis: Model, weighting: Weighting, clusters: Ints | None) -> list[str]:
    usual = n_true(analysis.y == analysis.y[0])
    if analysis.has_two_values and (rarer := min(usual, len(analysis.y) - usual)) < _LEAST_EVENTS:
        rows = count(rarer, "complete row")
        return [f"The rarer value of the outcome is in only {rows}, too few for a standard error."]
    if clusters is None:
        n, least, units = weighting.n_complete, LEAST_EFFECTIVE, "complete row"
    else:
        n, least, units = len(np.unique(clusters[weighting.complete])), _LEAST_CLUSTERS, "cluster"
    text = f"Robust standard errors need at least {least} {units}s, and these data have {n}."
    return [text] if n < least else []


def _unsupported(analysis: Model, testable: Bools, clusters: Ints | None) -> str:
    terms = [term for term, ok in zip(analysis.names, testable, strict=True) if not ok]
    return (
        f"Not tested, for resting on too few {'complete rows' if clusters is None else 'clusters'} "
        f"to have a standard error that can be trusted: {listing(terms)}. Rare labels and far "
        f"outliers in a predictor do that."
    )


def _left_out(found: groups.Groups) -> str:
    remedy = "make it a column of labels and raise max_levels"
    if found.is_range:
        remedy = "put its rank(pct=True) in its place"
    return (
        f"The missingness depends on {columns([found.label])}, which the weights do not balance, "
        f"as it holds ids{' or too many labels' * (not found.is_range)}. To balance it, {remedy}."
    )


def _undeclared(
    source: MemorySource, weighting: Weighting, comparison: Comparison, testable: Bools
) -> list[str]:
    """Groups that go missing together matter only to the estimates that differ between them."""
    for found in groups.unbalanced(source, weighting):
        label, grouped, plain = found.label, comparison.errors(found.codes), comparison.errors()
        ratios = (grouped.weighted[testable] / plain.weighted[testable]) ** 2
        df = grouped.df[testable]
        is_real = chi2_tail(ratios * df, df) * len(ratios) < SIGNIFICANT
        if not (is_real & (ratios > _DESIGN_EFFECT)).any():
            continue
        if found.is_range:
            return [_left_out(found)]
        if found.is_left_out:
            return [f"{_left_out(found)} If its groups are a sample, pass cluster={label!r}."]
        alike, remedy = f"Rows with the same {label!r}", f"cluster={label!r}"
        if label is None:
            alike = "Neighbouring rows"
            remedy = "as cluster a column that groups them, such as a person, a site or a month"
        return [
            f"{alike} are alike both in their values and in what they lack, so the standard "
            f"errors are too small. Pass {remedy}."
        ]
    return []
