"""The analysis that `bias` is asked about, as an outcome and a matrix of terms."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Final, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pdmcar._column import Column
from pdmcar._errors import NotTestableError
from pdmcar._notes import Note, NoteKind
from pdmcar._types import Array, Floats, Ints
from pdmcar._weights.features import standardised
from pdmcar._weights.study import Study
from pdmcar._wording import count, listing, name

ModelName: TypeAlias = Literal["linear", "logistic"]
Kind: TypeAlias = Literal["mean", "share", "linear", "logistic"]
MODELS: Final = ("linear", "logistic")

# The influences take 8 bytes for each term and row, several times over.
MOST_MODEL_TERMS, MOST_MODEL_CELLS = 1000, 500_000_000

NO_TERM = NoteKind("level-without-term", "info", "No complete row has a level of a predictor.")
IN_SECONDS = NoteKind("counted-in-seconds", "info", "A model counts dates or durations in seconds.")


class Term(NamedTuple):
    """The outcome, or one term, which is worth ``origin + unit * values``."""

    name: Hashable
    values: Array  # in the complete rows, and for a term then in those that lack only the outcome
    origin: float = 0.0
    unit: float = 1.0
    level: str | None = None  # of an outcome that is a label: the one whose dummy it is


class Terms(NamedTuple):
    """An analysis in the data's own units, from named columns or from a formula."""

    outcome: Term
    terms: Sequence[Term]  # without the intercept
    lacking: Ints  # the rows that lack only the outcome
    notes: Sequence[Note]
    has_intercept: bool = True


@dataclass(frozen=True)
class Model:
    """Its numbers are standardised on the complete rows, but for an outcome of 0 and 1.

    In the data's units, coefficients β are ``origin + units * (mixing @ β)``. The units stand
    apart, so that no square of a huge or a tiny number is taken.
    """

    kind: Kind
    subject: str  # the outcome in words, such as "income" or "smoker = yes"
    names: Sequence[Hashable]
    x: Floats  # terms × complete rows, with any intercept first
    y: Floats
    x_lacking: Floats  # the terms in the rows that lack only the outcome
    lacking: Ints
    origin: Floats
    units: Floats
    mixing: Floats
    y_unit: float  # what 1 of `y` is in the data's units
    has_intercept: bool
    has_two_values: bool

    @classmethod
    def of(cls, design: Terms, model: ModelName | None) -> Model:
        outcome, n, first = design.outcome, len(design.outcome.values), int(design.has_intercept)
        k = first + len(design.terms)
        if n < k + 2:
            raise NotTestableError(
                f"{count(k, 'estimate')} cannot be judged on {count(n, 'complete row')}."
            )
        x, x_lacking = np.ones((k, n)), np.ones((k, len(design.lacking)))
        mixing, sds = np.eye(k), np.ones(k)
        for u, term in enumerate(design.terms, first):
            x[u], mean, sd = standardised(term.values[:n])
            if not sd:
                raise NotTestableError(
                    f"The complete rows all have one value of {listing([term.name])}, so they "
                    f"cannot show its effect. Leave it out of the predictors."
                )
            x_lacking[u], sds[u] = (term.values[n:] - mean) / sd, sd * term.unit
            offset = (term.origin / term.unit + mean) / sd
            if design.has_intercept:
                mixing[0, u] = -offset
            else:
                x[u], x_lacking[u] = x[u] + offset, x_lacking[u] + offset
        names = [term.name for term in design.terms]
        _require_distinct(names, x)

        y, mean, sd = standardised(outcome.values)
        if not sd:
            raise NotTestableError(
                f"The outcome {outcome.name!r} has one value in all {n:,} complete rows, so there "
                f"is nothing to estimate."
            )
        has_two = has_two_values(y)
        kind = _kind(design, model, has_two=has_two)
        subject, origin = name(outcome.name), np.zeros(k)
        if outcome.level is not None:
            subject += f" = {outcome.level}"
        elif kind == "logistic":
            subject += f" = {outcome.origin + outcome.unit * float(outcome.values.max()):g}"
        mean, sd = outcome.origin + outcome.unit * mean, outcome.unit * sd
        if kind == "logistic":
            y, sd = (y > 0).astype(float), 1.0
        elif design.has_intercept:
            origin[0] = mean
        else:
            y += mean / sd
        if design.has_intercept:
            names.insert(0, "mean" if kind in ("mean", "share") else "intercept")
        return cls(
            kind=kind,
            subject=subject,
            names=names,
            x=x,
            y=y,
            x_lacking=x_lacking,
            lacking=design.lacking,
            origin=origin,
            units=sd / sds,
            mixing=mixing,
            y_unit=sd,
            has_intercept=design.has_intercept,
            has_two_values=has_two and model != "linear",
        )

    @property
    def outcome_step(self) -> float:
        """The unit of `c`, in those of `y`: from one of two values to the other, or else one sd."""
        return float(np.ptp(self.y) if self.has_two_values else self.y.std(ddof=1))


def has_two_values(values: Floats) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def _kind(design: Terms, model: ModelName | None, *, has_two: bool) -> Kind:
    if model == "logistic":
        if not has_two:
            raise ValueError(
                f"model='logistic' needs an outcome with two values, and "
                f"{design.outcome.name!r} has more."
            )
        return "logistic"
    if not design.terms:
        return "mean" if design.outcome.level is None else "share"
    return "logistic" if has_two and model is None else "linear"


def _require_distinct(names: Sequence[Hashable], x: Floats, *, least: float = 1e-10) -> None:
    """A term of which the others leave less than `least` of the variance is their combination."""
    values, vectors = np.linalg.eigh(x @ x.T / x.shape[1])
    if values[0] < least:
        parts = zip(names, vectors[len(x) - len(names) :, 0], strict=True)
        raise NotTestableError(
            f"The predictors are collinear in the complete rows: each of "
            f"{listing(term for term, part in parts if abs(part) > 1e-4)} follows from the others. "
            f"Leave one out."
        )


# From named columns


def design_of_columns(study: Study, complete: Ints) -> Terms:
    """The first column of the study's subset is the outcome, and the others are the predictors."""
    outcome, *predictors = (in_own_order(study, j) for j in study.subset)
    require_size(1 + sum(max(x.width - 1, 1) for x in predictors), study.n_rows)
    lacking = lacking_only(study, study.subset[:1], study.subset[1:])
    rows, terms, notes = np.r_[complete, lacking], list[Term](), list[Note]()
    for x in predictors:
        require_values(x)
        if x.is_number:
            terms.append(Term(x.name, x.values[rows], x.origin, x.unit))
            continue
        codes = x.codes[rows]
        used = levels_in(x, complete, notes)
        names = [variable.name for variable in x.variables(0)]
        # A single level goes on, to be refused as any constant is.
        terms += [Term(names[k], codes == k) for k in used[1:]] or [Term(x.name, codes)]
    notes += in_seconds([outcome, *predictors])
    return Terms(outcome_of(outcome, complete), terms, lacking, notes)


def outcome_of(x: Column, complete: Ints) -> Term:
    """The numbers, or the dummy of the second of two labels."""
    rule = f"The outcome must hold numbers or two labels, and {x.label!r}"
    if not x.has_values:
        raise NotTestableError(
            f"{rule} was read as neither. It may hold ids, free text or numbers in mixed forms."
        )
    if x.kind == "date":
        raise NotTestableError(
            f"{rule} holds dates. Convert them to a number, such as the days since a start."
        )
    if x.is_number:
        return Term(x.name, x.values[complete], x.origin, x.unit)
    levels = [x.levels[k] for k in np.unique(x.codes[x.codes >= 0]).tolist()]
    if len(levels) > 2:
        raise NotTestableError(
            f"{rule} has {len(levels)}: {listing(levels)}. Ask about one at a time, in a column "
            f"that is true at that label and missing where {x.label!r} is."
        )
    codes = x.codes[complete]
    return Term(x.name, codes == codes.max(), level=x.levels[codes.max()])


def in_own_order(study: Study, j: int) -> Column:
    """Labels are read in sort order, but a Categorical's own order sets a model's reference."""
    array, x = study.source.header.columns[j].array, study.columns[j]
    if not (isinstance(array, pd.Categorical) and x.is_label):
        return x
    first, seen = np.full(len(x.levels), len(array.categories)), x.codes >= 0
    np.minimum.at(first, x.codes[seen], array.codes[seen])
    order = np.argsort(first, kind="stable")
    codes = np.where(seen, np.argsort(order, kind="stable")[x.codes], -1)
    return replace(x, values=codes, levels=[x.levels[k] for k in order])


def levels_in(x: Column, complete: Ints, notes: list[Note]) -> list[int]:
    """The codes that the complete rows have. The other levels get a note."""
    counts = np.bincount(x.codes[complete], minlength=x.width)
    if unused := [level for level, n in zip(x.levels, counts, strict=True) if not n]:
        text = f"No complete row has {listing(unused)} in {x.name!r}, so it has no term."
        notes.append(NO_TERM(text, [x.label]))
    return [int(code) for code in np.flatnonzero(counts)]


def lacking_only(study: Study, outcome: Sequence[int], predictors: Sequence[int]) -> Ints:
    """The rows that lack a column of the outcome, and no predictor."""
    lacking = np.zeros(study.n_rows, dtype=bool)
    for j in study.missing.keys() & outcome:
        lacking |= study.missing[j]
    for j in study.missing.keys() & predictors:
        lacking &= ~study.missing[j]
    return np.flatnonzero(lacking)


def in_seconds(analysed: Sequence[Column]) -> list[Note]:
    timed = [x.label for x in analysed if x.kind in ("date", "duration")]
    text = f"Dates and durations count in seconds: {listing(timed)}."
    return [IN_SECONDS(text, timed)] if timed else []


def require_values(x: Column) -> None:
    if not x.has_values:
        raise NotTestableError(
            f"A predictor must hold numbers, dates or labels that repeat, and {x.label!r} was read "
            f"as none of these. For many labels raise max_levels, or pass them as cluster."
        )


def require_size(n_terms: int, n_rows: int) -> None:
    if n_terms > MOST_MODEL_TERMS or n_terms * n_rows > MOST_MODEL_CELLS:
        raise NotTestableError(
            f"The model has {n_terms:,} terms for {n_rows:,} rows, and the limits are "
            f"{MOST_MODEL_TERMS:,} terms and {MOST_MODEL_CELLS:,} terms × rows. Pass a column of "
            f"many labels as cluster, or take weights() to a library that absorbs it."
        )
