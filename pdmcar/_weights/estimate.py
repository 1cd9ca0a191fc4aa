"""From a table in memory to its weights, or to the bias of one analysis."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from pdmcar._column import RawColumn
from pdmcar._errors import NotTestableError, warn, warn_of
from pdmcar._hints.absent import ABSENT_ROWS, notes_on
from pdmcar._notes import Note, amended
from pdmcar._progress import Progress
from pdmcar._result.bias import BiasResult
from pdmcar._table.source import MemorySource
from pdmcar._types import Floats
from pdmcar._version import __version__
from pdmcar._weights import doubts, grouping
from pdmcar._weights.comparison import Comparison
from pdmcar._weights.describing import attrition_of, means_of
from pdmcar._weights.formula import Formula
from pdmcar._weights.model import Model, ModelName, design_of_columns
from pdmcar._weights.study import Roles, Study
from pdmcar._weights.visits import PanelWeighting
from pdmcar._weights.weighting import Weighting

# With fewer rows or clusters behind an estimate, its sandwich variance may be near 0 by chance.
_LEAST_SUPPORT = 3.0


def run_weights(source: MemorySource, subset: Sequence[RawColumn] | None, roles: Roles) -> Floats:
    """For each row of the source. Without a subset, all its columns must be there."""
    weights = np.zeros(source.header.n_rows)
    if not len(weights):
        return weights
    study = Study.of(source, subset, roles)
    warn_of(read := _notes_on_reading(study), source.ignored)
    weighting = _fit(study)
    weights[study.rows] = by_row = _by_row(study, weighting)
    found = [*read, *_doubts(study, weighting)]
    if weighting.parts:
        groupings = grouping.unbalanced_groupings(study, by_row / study.sample_weights)
        left_out = (one for one in groupings if one.kind in ("labels", "ranges"))
        found += [grouping.unbalanced_cause(study, one) for one in left_out]
    warn(note for note in source.ignored.heard(found) if note.severity == "doubt")
    return weights


def run_bias(
    source: MemorySource,
    analysed: Sequence[RawColumn],
    roles: Roles,
    model_name: ModelName | None,
    formula: Formula | None = None,
) -> BiasResult:
    """The `analysed` columns are the formula's, or else the outcome and then the predictors."""
    if not source.header.n_rows:
        raise NotTestableError("The data have no rows.")
    # Resolve
    study = Study.of(source, analysed, roles)
    warn_of(read := _notes_on_reading(study), source.ignored)
    study.require_complete_rows()
    is_complete = np.ones(study.n_rows, dtype=bool)
    for holes in study.missing.values():
        is_complete &= ~holes
    complete, clusters = np.flatnonzero(is_complete), study.clusters
    design = (formula.design if formula else design_of_columns)(study, complete)
    model = Model.of(design, model_name)

    # Infer
    weighting = _fit(study)
    comparison = Comparison(model, weighting, _start(study))
    errors, testable = comparison.errors(clusters), comparison.support(clusters) >= _LEAST_SUPPORT
    # A clustered error this far below the plain one is the rounding of 0.
    if roles.cluster and (errors.complete < 1e-6 * comparison.errors().complete)[testable].any():
        raise NotTestableError(
            f"Every cluster gives the same estimate for {model.subject}, as it does for a column "
            f"that the design fixes. So there is no error to judge a bias by."
        )
    balanced, weights = doubts.balanced(study, weighting), _by_row(study, weighting)
    # Weights that balance nothing are equal, and their agreement is no evidence.
    can_move = bool(balanced) or not (study.missing or study.n_blank)
    figures = comparison.figures(errors, testable & can_move)

    # Check, and hint
    notes = _doubts(study, weighting)
    if study.missing:
        notes += doubts.too_few(model, None if clusters is None else clusters[complete])
        factors = weights / study.sample_weights
        notes += grouping.doubts_of_groupings(study, factors, comparison, testable)
    notes += doubts.untested_terms(model, testable, is_clustered=clusters is not None)
    notes += [*design.notes, *doubts.remarks_on_weights(study, weighting), *read]
    notes.sort(key=lambda note: note.severity != "doubt")

    labels = study.labels(study.subset)
    left = list(formula.left) if formula else labels[:1]
    relative = weighting.weights / weighting.weights.mean()
    return BiasResult(
        n_obs=study.n_rows,
        n_complete=len(complete),
        reliable=not any(note.severity == "doubt" for note in notes),
        notes=tuple(notes),
        _terms=tuple(model.names),
        _figures=figures,
        _kind=model.kind,
        _subject=model.subject,
        _outcome=next((label for label in left if label in _incomplete(study)), left[0]),
        _has_two_values=model.has_two_values,
        _predictors=tuple(label for label in labels if label not in left),
        _incomplete=_incomplete(study),
        _cluster=tuple(column.label for column in roles.cluster),
        _balanced=tuple(balanced),
        _n_effective=doubts.effective_size(weighting.weights),
        _version=__version__,
        _analysed=tuple(labels),
        _n_missing=tuple(int(holes.sum()) for holes in study.missing.values()),
        _time=tuple(column.label for column in roles.time),
        _sample_weight=tuple(column.label for column in roles.sample_weight),
        _formula=formula.text if formula else "",
        _has_intercept=model.has_intercept,
        _weight_range=(float(relative.min()), float(relative.max())),
        _means=means_of(study, weights),
        _attrition=attrition_of(study, is_complete),
        _silenced=tuple(k for k, note in enumerate(notes) if note in source.ignored),
    )


def _incomplete(study: Study) -> tuple[Hashable, ...]:
    return tuple(study.labels(list(study.missing)))


def _start(study: Study) -> Floats:
    """The sample weights with a mean of 1, so that the ridge is in rows."""
    relative = study.sample_weights / study.sample_weights.max()
    return np.asarray(relative / relative.mean())


def _fit(study: Study) -> Weighting | PanelWeighting:
    study.require_complete_rows()
    table = study.usable, study.missing, _start(study)
    analysed, progress = study.analysed, Progress(show=None)
    if study.visits is not None:
        return PanelWeighting.fit(*table, study.visits, analysed=analysed, progress=progress)
    return Weighting.fit(*table, analysed=analysed, clusters=study.clusters, progress=progress)


def _by_row(study: Study, weighting: Weighting | PanelWeighting) -> Floats:
    """In the table's order, with 0 for a dropped row and the sample weights' total."""
    weights = np.zeros(study.n_rows)
    scale = study.sample_weights.sum() / weighting.weights.sum()
    weights[weighting.order[: weighting.n_complete]] = scale * weighting.weights
    return weights


def _doubts(study: Study, weighting: Weighting | PanelWeighting) -> list[Note]:
    """Those that hold for any analysis under these weights."""
    notes = doubts.doubts_of_weights(study, weighting)
    if study.clusters is not None and isinstance(weighting, Weighting) and weighting.steps:
        notes += grouping.notes_on_clusters(study, weighting)
    return notes


def _notes_on_reading(study: Study) -> list[Note]:
    """Under `time`, a visit without a row is dropout that the weights do not see, so it warns."""
    # Rows that were left out for their time or their weight would pass for absent ones.
    if any(note.columns for note in study.notes):
        return [*study.notes, *study.source.notes]
    keys = [column.label for column in study.roles.cluster]
    found = notes_on(study.profile, study.source.header.index, study.times, keys, study.clusters)
    if study.times is not None:
        found = [amended(x, severity="caution") if x.code == ABSENT_ROWS.code else x for x in found]
    return [*study.notes, *study.source.notes, *found]
