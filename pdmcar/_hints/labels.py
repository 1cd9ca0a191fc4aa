"""Causes that may be something else to the user: a cluster, an id, or the time of a panel."""

from __future__ import annotations

from typing import Final

from pdmcar._checks.suspects import labels_that_matter
from pdmcar._checks.undeclared import profile_of, strongest_pairs
from pdmcar._column import RawColumn
from pdmcar._explain import Tested
from pdmcar._notes import Note, NoteKind
from pdmcar._table.profile import LEAST_VALUES, ColumnProfile, Profile

LABEL_CAUSE: Final = NoteKind(
    "label-cause",
    "info",
    "The missingness differs between a tested label's levels, which may be strata or clusters.",
)
POSSIBLE_ID: Final = NoteKind(
    "possible-id", "info", "The strongest evidence comes from a number that may be an id."
)
PANEL_TIME: Final = NoteKind(
    "panel-time", "info", "The strongest evidence comes from the time of a panel."
)


def doubtful_causes(tested: Tested) -> list[Note]:
    """The notes on a rejection's strongest pair."""
    unit = tested.inference.unit
    if not tested.is_rejected or unit not in ("rows", "clusters") or tested.inference.decisive:
        return []
    cells, test = strongest_pairs(tested.findings), tested.test
    if not cells or (profile := profile_of(test.with_rows())) is None:
        return []
    lacking = profile.tested[test.method.sample.indicators[cells[0][1]]]
    if (position := tested.findings.variables[cells[0][0]].column) >= len(profile.tested):
        return []  # a previous value
    cause = profile.tested[position]
    if unit == "clusters":
        return _panel_time(profile, cause, tested)
    notes = _panel_time(profile, cause, tested) or _possible_id(cause, tested)
    # The plain rates by level say nothing of what the given columns leave.
    return notes if test.design.given else notes + _label(profile, lacking)


def _label(profile: Profile, lacking: ColumnProfile) -> list[Note]:
    """Two levels are never clusters, and a label that many rows lack would leave those out."""
    labels = (c for c in labels_that_matter(profile, lacking.missing, 0.01) if c.n_values > 2)
    labels = (column for column in labels if column.is_filled)
    if (label := next(labels, None)) is None:
        return []
    as_cluster = f"If its rows belong together, as a clinic's do, pass cluster={label.option!r}."
    if label.n_values < LEAST_VALUES:
        as_cluster = "There are too few levels for cluster=."
    text = (
        f"The share of missing values in {lacking.label!r} differs between the levels of "
        f"{label.label!r}. To test within them, pass given={label.option!r}. {as_cluster}"
    )
    return [LABEL_CAUSE(text, [label.label], {"given": label.option})]


def _panel_time(profile: Profile, cause: ColumnProfile, tested: Tested) -> list[Note]:
    """Dropout grows with the time, and so do the rows that `add_absent_rows` has added."""
    design = tested.test.design
    if design.time or not cause.is_discrete:
        return []
    if tested.test.problem.clusters is not None:
        clusters = RawColumn(None, tested.test.problem.clusters)
        panel, cluster = profile.panel(unit=profile.of(clusters)), list(design.cluster)
    else:
        panel = profile.panel()
        cluster = panel.unit.labels if panel else []
    if panel is None or panel.time is not cause or panel.unit.n_values < LEAST_VALUES:
        return []
    options = {"cluster": cluster[0] if len(cluster) == 1 else cluster, "time": cause.option}
    text = (
        f"The strongest evidence comes from {cause.label!r}, which orders the rows of a panel. To "
        f"test whether anything else matters, as after dropout or add_absent_rows, pass "
        f"cluster={options['cluster']!r} and time={cause.option!r}."
    )
    return [PANEL_TIME(text, [cause.label], options)]


def _possible_id(column: ColumnProfile, tested: Tested) -> list[Note]:
    if not column.may_be_id:
        return []
    seen = "stand in runs" if column.sizes.max() > 1 and column.stands_together else "hardly repeat"
    excluded = [*(other.label for other in tested.test.source.header.others), column.option]
    text = (
        f"The strongest evidence comes from {column.label!r}, whose whole numbers {seen}. If it is "
        f"an id and measures nothing, pass exclude={excluded!r}."
    )
    return [POSSIBLE_ID(text, [column.label], {"exclude": excluded})]
