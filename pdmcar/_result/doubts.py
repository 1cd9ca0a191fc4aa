"""The words for what the methods and the adjustment for ``given=`` report as codes and numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Final, NamedTuple

import numpy as np

from pdmcar._methods.doubts import Doubt
from pdmcar._methods.method import Method
from pdmcar._notes import Note, NoteKind
from pdmcar._table.table import Layout
from pdmcar._wording import columns

SMALL_SAMPLE = NoteKind(
    "small-sample", "doubt", "There are too few rows or values for the chi-squared limit."
)
NOT_NORMAL = NoteKind(
    "not-normal", "doubt", "Skewed values meet rare patterns, and the chi-squared limit fails."
)
COLLINEAR = NoteKind(
    "collinear", "doubt", "The estimate of the variables' covariance matrix is nearly singular."
)
NOT_CONVERGED = NoteKind(
    "not-converged", "doubt", "The iteration for the statistic, or for `given`, did not converge."
)
NON_ZERO_MEAN = NoteKind(
    "non-zero-mean", "doubt", "An1 does not centre, and an incomplete variable's mean matters."
)
MANY_GIVEN = NoteKind(
    "many-given", "doubt", "There are too few rows for so many numbers in `given`."
)
GIVEN_REMAINDER = NoteKind(
    "given-remainder", "doubt", "Most of a dependence went with a finer adjustment for `given`."
)
GIVEN_OVERTURNED = NoteKind(
    "given-overturned", "info", "A finer adjustment for `given` overturned a first rejection."
)
UNUSED_VALUES = NoteKind(
    "unused-values", "info", "Method An left out the values of the incomplete columns."
)


class _Wording(NamedTuple):
    kind: NoteKind
    cause: str  # it may name the doubt's {variable} and {column}, and its numbers by their places
    remedy: str = ""  # unless another calibration is the cure
    options: Mapping[str, Any] | None = None


_AN2 = "Method 'An2' centres the variables.", {"method": "An2"}

DOUBTS: Final = {
    "few-rows": _Wording(SMALL_SAMPLE, "{0:,} rows are too few for the chi-squared limit"),
    "many-df": _Wording(SMALL_SAMPLE, "{0:,} degrees of freedom are too many for {1:,} rows"),
    "few-values": _Wording(
        SMALL_SAMPLE, "{variable} is observed in {0:,} rows, too few for the chi-squared limit"
    ),
    "not-normal": _Wording(
        NOT_NORMAL,
        "some patterns of missingness are too rare for values as far from normal as {variable}",
    ),
    "collinear": _Wording(
        COLLINEAR, "incomplete variables are nearly collinear with others, or seldom seen with them"
    ),
    "singular": _Wording(COLLINEAR, "the EM estimate of the covariance matrix is singular"),
    "not-converged": _Wording(NOT_CONVERGED, "the iteration for the statistic did not converge"),
    "far-from-zero": _Wording(
        NON_ZERO_MEAN,
        "An1 does not centre, and {variable} lies too far from zero for its precision",
        *_AN2,
    ),
    "non-zero-mean": _Wording(
        NON_ZERO_MEAN,
        "{variable} has a non-zero mean and goes missing in step with {column}, which An1 does not "
        "allow for",
        *_AN2,
    ),
    "many-given": _Wording(
        MANY_GIVEN,
        "{0:,} rows are too few to learn how {1} given numbers act together",
        "That takes {2} rows for each, so give fewer columns.",
    ),
    "given-overlap": _Wording(
        NOT_CONVERGED,
        "the regression on the given labels did not converge",
        "That happens if they overlap too thinly. Give fewer labels, or merge their rare levels.",
    ),
    "given-remainder": _Wording(
        GIVEN_REMAINDER,
        "a finer adjustment took the strongest z for the missingness of {column} from {0:.1f} to "
        "{1:.1f}",
        "The rest may also be due to the given columns. If you know a rule that the missingness "
        "follows, make it a column and give that.",
    ),
}


def cause(doubt: Doubt, layout: Layout) -> str:
    """What was seen, as a clause that can follow "because"."""
    variable = None if doubt.variable is None else layout.variables[doubt.variable].name
    column = None if doubt.column is None else layout.labels[doubt.column]
    template = DOUBTS[doubt.code].cause
    return template.format(*doubt.numbers, variable=repr(variable), column=repr(column))


def doubt_note(
    doubt: Doubt, layout: Layout, remedy: str = "", options: Mapping[str, Any] | None = None
) -> Note:
    """The note of a doubt. `remedy` and `options` serve one that has no remedy of its own."""
    wording = DOUBTS[doubt.code]
    if wording.remedy:
        remedy, options = wording.remedy.format(*doubt.numbers), wording.options
    places = [] if doubt.variable is None else [layout.variables[doubt.variable].column]
    if doubt.column is not None:
        places.append(doubt.column)
    text = f"The p-value is unreliable because {cause(doubt, layout)}. {remedy}".strip()
    return wording.kind(text, [layout.labels[j] for j in dict.fromkeys(places)], options)


def overturned_note(first_pvalue: float) -> Note:
    """The note of a rejection that the confirmation did not bear out."""
    return GIVEN_OVERTURNED(
        f"The first adjustment gave p = {first_pvalue:.2g}, which a finer adjustment for steps and "
        f"interactions of the given columns did not confirm. The p-values are those of the finer "
        f"one. The statistic, the covariances and their z are those of the first."
    )


def method_notes(method: Method, layout: Layout) -> list[Note]:
    """The note on the values that a method does not use, if there are any."""
    whole = method.whole
    unused = np.setdiff1d(whole.variables, method.sample.variables, assume_unique=True)
    if not len(unused):
        return []
    labels = [layout.labels[j] for j in np.unique(whole.moments.owners[unused])]
    text = (
        f"Method {method.name!r} left out the values of the incomplete {columns(labels)}. "
        f"Method 'An2' uses them."
    )
    return [UNUSED_VALUES(text, labels, {"method": "An2"})]
