"""Causes that may be something else to the user: a label may be a cluster, and a number an id."""

from __future__ import annotations

from typing import Final

from pdmcar._checks.suspects import labels_that_matter
from pdmcar._checks.undeclared import profile_of, strongest_pairs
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


def doubtful_causes(tested: Tested) -> list[Note]:
    """The notes on a rejection's strongest pair."""
    if not tested.is_rejected or tested.inference.unit != "rows" or tested.inference.decisive:
        return []
    cells, test = strongest_pairs(tested.findings), tested.test
    if not cells or (profile := profile_of(test.with_rows())) is None:
        return []
    lacking = profile.tested[test.method.sample.indicators[cells[0][1]]]
    notes = _possible_id(profile.tested[tested.findings.variables[cells[0][0]].column], tested)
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
        as_cluster = "They are too few for cluster=."
    text = (
        f"The share of missing values in {lacking.label!r} differs between the levels of "
        f"{label.label!r}. To test within them, pass given={label.option!r}. {as_cluster}"
    )
    return [LABEL_CAUSE(text, [label.label], {"given": label.option})]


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
