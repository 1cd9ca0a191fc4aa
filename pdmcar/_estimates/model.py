"""The analysis that `bias` is asked about, as an outcome and a matrix of terms."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple

import numpy as np

from pdmcar._column import Column
from pdmcar._errors import NotTestableError
from pdmcar._estimates.features import standardised
from pdmcar._table.table import Table
from pdmcar._types import Array, Floats, Ints
from pdmcar._wording import count, listing, name

MODELS: Final = ("linear", "logistic")
Kind = Literal["mean", "share", "linear", "logistic"]

# A term of which the others leave less than this share of the variance is their combination.
_COLLINEAR = 1e-10


class Term(NamedTuple):
    """A number, or the dummy of one level. The model has it as (value − mean) / sd."""

    name: Hashable
    values: Column
    level: int = -1
    mean: float = 0.0
    sd: float = 1.0
    has_two_values: bool = False

    def raw(self, rows: Ints) -> Array:
        x = self.values
        return x.values[rows] if x.is_number else x.codes[rows] == self.level


@dataclass(frozen=True)
class Model:
    """All its numbers are standardised on the complete rows, but for an outcome of 0 and 1."""

    kind: Kind
    subject: str  # the outcome in words, such as "income" or "smoker = yes"
    terms: Sequence[Term]  # without the intercept
    x: Floats  # terms × complete rows, with the intercept first
    y: Floats
    y_mean: float  # in the data's units
    y_sd: float
    has_two_values: bool
    lacking_outcome: Ints  # the rows that lack nothing else
    notes: Sequence[str]

    @classmethod
    def of(
        cls, table: Table, outcome: int, predictors: Sequence[int], model: str | None, rows: Ints
    ) -> Model:
        """`rows` are the complete ones."""
        notes: list[str] = []
        terms = [t for j in predictors for t in _terms(table.columns[j], rows, notes)]
        if len(rows) < len(terms) + 3:
            raise NotTestableError(
                f"{count(len(terms) + 1, 'estimate')} cannot be judged on "
                f"{count(len(rows), 'complete row')}."
            )
        x, none = np.ones((len(terms) + 1, len(rows))), np.zeros(len(rows), dtype=bool)
        for k, term in enumerate(terms):
            x[k + 1], mean, sd = standardised(term.raw(rows), none)
            terms[k] = term._replace(mean=mean, sd=sd, has_two_values=_has_two(x[k + 1]))
        _require_distinct(terms, x)

        values = _outcome(table.columns[outcome], table, outcome)
        y, mean, sd = standardised(_values(values, rows), none)
        if not sd:
            raise NotTestableError(
                f"The outcome {values.name!r} has one value in all {len(rows):,} complete rows, so "
                f"there is nothing to estimate."
            )
        has_two = _has_two(y)
        if model == "logistic" and not has_two:
            raise ValueError(
                f"model='logistic' needs an outcome with two values, and {values.name!r} has more."
            )
        kind: Kind = "logistic" if model == "logistic" or (has_two and not model) else "linear"
        if not predictors and model != "logistic":
            kind = "share" if values.is_label else "mean"
        subject = name(values.name)
        if values.is_label:
            subject += f" = {values.levels[values.codes[rows].max()]}"
        elif kind == "logistic":
            subject += f" = {values.origin + values.unit * values.values[rows].max():g}"
        else:
            mean, sd = values.origin + values.unit * mean, values.unit * sd
        if kind == "logistic":
            y, mean, sd = (y > 0).astype(float), 0.0, 1.0
        timed = [x.name for x in (values, *(t.values for t in terms)) if x.kind in _TIMES]
        if timed:
            notes.append(f"Dates and durations count in seconds: {listing(timed)}.")
        lacking = table.missing(outcome).copy()
        for j in predictors:
            lacking &= ~table.missing(j)
        two_valued = has_two and model != "linear"
        return cls(kind, subject, terms, x, y, mean, sd, two_valued, np.flatnonzero(lacking), notes)

    @property
    def names(self) -> list[Hashable]:
        first = "mean" if self.kind in ("mean", "share") else "intercept"
        return [first, *(term.name for term in self.terms)]

    @property
    def outcome_step(self) -> float:
        """The unit of `c`, in those of `y`: from one of two values to the other, or else one sd."""
        return float(np.ptp(self.y) if self.has_two_values else self.y.std(ddof=1))

    def matrix(self, rows: Ints) -> Floats:
        """`x` of other rows."""
        return np.array([np.ones(len(rows)), *((t.raw(rows) - t.mean) / t.sd for t in self.terms)])

    @property
    def mixing(self) -> Floats:
        """From the coefficients to those of predictors that are scaled, but not centred."""
        mixing = np.eye(len(self.terms) + 1)
        for k, term in enumerate(self.terms, 1):
            x = term.values
            origin = x.origin / x.unit if x.is_number else 0.0
            mixing[0, k] = -(origin + term.mean) / term.sd
        return mixing

    @property
    def units(self) -> Floats:
        """And from those to the data's units."""
        sds = [t.sd * (t.values.unit if t.values.is_number else 1) for t in self.terms]
        return np.array([self.y_sd / sd for sd in (1.0, *sds)])


_TIMES: Final = ("date", "duration")


def _has_two(values: Floats) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def _values(x: Column, rows: Ints) -> Array:
    return x.values[rows] if x.is_number else x.codes[rows] == x.codes[rows].max()


def _outcome(column: Column, table: Table, j: int) -> Column:
    label = column.label
    if not column.features:
        raise NotTestableError(
            f"The outcome must hold numbers or two labels, and {label!r} was read as neither. It "
            f"may hold ids, free text or numbers in mixed forms."
        )
    x = column
    if x.kind == "date":
        raise NotTestableError(
            f"The outcome must hold numbers or two labels, and {label!r} holds dates. Convert "
            f"them to a number, such as the days since a start."
        )
    if x.is_label:
        levels = [x.levels[k] for k in np.unique(x.codes[~table.missing(j)]).tolist()]
        if len(levels) > 2:
            raise NotTestableError(
                f"The outcome must hold numbers or two labels, and {label!r} has {len(levels)}: "
                f"{listing(levels)}. Ask about one at a time, in a column that is true at that "
                f"label and missing where {label!r} is."
            )
    return x


def _terms(column: Column, rows: Ints, notes: list[str]) -> Iterator[Term]:
    if not column.features:
        raise NotTestableError(
            f"A predictor must hold numbers, dates or labels that repeat, and {column.label!r} "
            f"was read as none of these. For many labels raise max_levels, or pass them as cluster."
        )
    x = column
    if x.is_number:
        yield Term(x.name, x)
        return
    used = np.unique(x.codes[rows]).tolist()
    if unused := [level for k, level in enumerate(x.levels) if k not in used]:
        notes.append(f"No complete row has {listing(unused)} in {x.name!r}, so it has no term.")
    names = [variable.name for variable in x.variables(0)]
    # A single level goes on, to be refused as any constant is.
    yield from (Term(names[k], x, k) for k in used[1:] or used)


def _require_distinct(terms: Sequence[Term], x: Floats) -> None:
    if constant := [term.values.name for term in terms if not term.sd]:
        raise NotTestableError(
            f"The complete rows all have one value of {listing(constant)}, so they cannot show "
            f"its effect. Leave it out of the predictors."
        )
    values, vectors = np.linalg.eigh(x @ x.T / x.shape[1])
    if values[0] < _COLLINEAR:
        involved = [t.name for t, v in zip(terms, vectors[1:, 0], strict=True) if abs(v) > 1e-4]
        raise NotTestableError(
            f"The predictors are collinear in the complete rows: each of {listing(involved)} "
            f"follows from the others. Leave one out."
        )
