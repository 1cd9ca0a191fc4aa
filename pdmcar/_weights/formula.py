"""An analysis that is written as a formula, which formulaic reads. A formula is code."""

from __future__ import annotations

import ast
import builtins
import inspect
import math
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdmcar._column import Column
from pdmcar._errors import NotTestableError
from pdmcar._notes import Note
from pdmcar._types import Ints
from pdmcar._weights import model
from pdmcar._weights.model import Term, Terms
from pdmcar._weights.study import Study
from pdmcar._wording import listing

_BACKTICKS = re.compile(r"`([^`]*)`")
_NO_VALUE = "The formula gives no finite value"
_REMEDY = (
    "A logarithm does that at 0, and a cut outside its bins. Change the term, or leave those rows "
    "out."
)
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with the columns that its two sides name."""

    text: str
    parsed: Any
    left: Sequence[str]
    right: Sequence[str]
    namespace: Mapping[str, Any]  # the caller's, in which its functions are found

    @classmethod
    def of(cls, text: str, labels: Sequence[Hashable]) -> Formula:
        """A name that is neither a label nor defined counts as a column, to be refused as one."""
        import formulaic  # slow to import
        from formulaic.transforms import TRANSFORMS

        context = {"__formulaic_variables_available__": [x for x in labels if isinstance(x, str)]}
        try:
            parsed = formulaic.Formula.from_spec(text, context=context)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            reason = _COLOURS.sub("", str(error))
            hint = " For rows that belong together, pass cluster." if "|" in text else ""
            raise ValueError(f"The formula {text!r} cannot be read.{hint} {reason}") from None
        left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
        is_plain = all(isinstance(side, formulaic.SimpleFormula) for side in (left, right))
        if not is_plain or len(parsed.lhs) != 1 or not len(parsed.rhs):
            raise ValueError(
                f"A formula needs one outcome, a tilde and its terms, as in 'y ~ x + z'. {text!r} "
                f"has not that form. For rows that belong together, pass cluster."
            )
        namespace = _callers_namespace()
        defined = {*TRANSFORMS, *namespace, *dir(builtins)}.difference(labels)
        formula = cls(text, parsed, _columns(left, defined), _columns(right, defined), namespace)
        if not formula.left:
            raise ValueError(f"The outcome of the formula {text!r} names no column.")
        return formula

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.left, *self.right]))

    def design(self, study: Study, complete: Ints) -> Terms:
        """The study's subset holds this formula's `columns`, in their order."""
        place = dict(zip(self.columns, study.subset, strict=True))
        read = {label: model.in_own_order(study, j) for label, j in place.items()}
        lacking = model.lacking_only(
            study, [place[label] for label in self.left], [place[label] for label in self.right]
        )
        notes = list[Note]()
        for x in (read[label] for label in self.right):
            model.require_values(x)
            if x.is_label:
                lacking = lacking[np.isin(x.codes[lacking], model.levels_in(x, complete, notes))]

        def evaluated(side: Any, labels: Sequence[str], rows: Ints) -> pd.DataFrame:
            raws = study.source.header.columns
            data = {c: _values(read[c], raws[place[c]].array, rows) for c in labels}
            return self._evaluate(side, pd.DataFrame(data, pd.RangeIndex(len(rows))))

        outcome = self._outcome(read, complete) or _as_outcome(
            evaluated(self.parsed.lhs, self.left, complete), self.text
        )
        widths = (math.prod(_width(f, read) for f in term.factors) for term in self.parsed.rhs)
        model.require_size(sum(widths), study.n_rows)
        matrix = evaluated(self.parsed.rhs, self.right, np.r_[complete, lacking])
        model.require_size(matrix.shape[1], study.n_rows)
        values, n = matrix.to_numpy(dtype=float), len(complete)
        has_intercept = any(term == "1" for term in self.parsed.rhs)
        terms = []
        for label, column in list(zip(matrix.columns, values.T, strict=True))[has_intercept:]:
            if column[:n].any() or not column.any():
                terms.append(Term(label, column))
            else:
                notes.append(model.NO_TERM(f"No complete row has {label!r}, so it has no term."))
        notes += model.in_seconds(list(read.values()))
        return Terms(outcome, terms, lacking, notes, has_intercept)

    def _outcome(self, read: Mapping[str, Column], complete: Ints) -> Term | None:
        """If it is a plain column, which is then read as it is without a formula."""
        factors = self.parsed.lhs[0].factors
        if len(factors) == 1 and factors[0].expr in read:
            return model.outcome_of(read[factors[0].expr], complete)
        return None

    def _evaluate(self, side: Any, data: pd.DataFrame) -> pd.DataFrame:
        from formulaic.errors import FormulaicError

        try:
            with np.errstate(all="ignore"):
                matrix = side.get_model_matrix(data, context=self.namespace, na_action="raise")
        except FormulaicError as error:
            raise ValueError(f"The formula {self.text!r} cannot be evaluated. {error}") from error
        except ValueError as error:  # formulaic's own, which names the term
            raise NotTestableError(f"{_NO_VALUE} in some rows. {error} {_REMEDY}") from error
        values = pd.DataFrame(matrix)
        if len(infinite := values.columns[np.isinf(values.to_numpy(dtype=float)).any(axis=0)]):
            raise NotTestableError(f"{_NO_VALUE} of {listing(infinite)} in some rows. {_REMEDY}")
        return values


def _callers_namespace() -> dict[str, Any]:
    """The names of the first frame outside this package, as statsmodels takes them."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pdmcar":
        frame = frame.f_back
    return {**frame.f_globals, **frame.f_locals} if frame else {}


def _names(factor: Any) -> Iterator[tuple[str, bool]]:
    """The names in a factor, each with whether it can only be a column.

    formulaic's own list of variables misses those inside ``bs(x, df=4)``.
    """
    if factor.eval_method.value == "lookup":
        yield factor.expr, True
    elif factor.eval_method.value == "python":
        code = _BACKTICKS.sub(lambda quoted: f"Q({quoted[1]!r})", factor.expr)
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            match node:
                case ast.Call(ast.Name("Q"), [ast.Constant(str(label))]):
                    yield label, True
                case ast.Name(label) if node not in called:
                    yield label, False


def _columns(side: Any, defined: set[Any]) -> list[str]:
    names = (pair for term in side for factor in term.factors for pair in _names(factor))
    return list(dict.fromkeys(x for x, is_column in names if is_column or x not in defined))


def _width(factor: Any, read: Mapping[str, Column]) -> int:
    """The dummies of a factor that is a label or ``C(column)``, before memory is spent on them."""
    x = next((read[label] for label, _ in _names(factor) if label in read), None)
    if x is not None and x.is_number and factor.expr.startswith("C("):
        is_plain = re.match(r"C\((\w+|`[^`]*`)[,)]", factor.expr)
        return max(len(pd.unique(x.values)) - 1, 1) if is_plain else 1
    return 1 if x is None else max(x.width - 1, 1)


def _values(x: Column, raw: Any, rows: Ints) -> Any:
    """A column as a formula sees it: flags and whole numbers as such, and text as it was read."""
    if raw.dtype.kind == "b":
        return np.asarray(raw[rows], dtype=bool)
    if x.is_label:
        return pd.Categorical.from_codes(
            x.codes[rows], pd.Index(x.levels)
        ).remove_unused_categories()
    model.require_values(x)
    values = x.origin + x.unit * np.asarray(x.values[rows], dtype=float)
    # Cubes of these stay within 64 bits.
    is_small = np.abs(values).max() < 2**20
    return values.astype(np.int64) if raw.dtype.kind in "iu" and is_small else values


def _as_outcome(matrix: pd.DataFrame, text: str) -> Term:
    """One column of numbers, or the second of two dummies."""
    values = matrix.to_numpy(dtype=float)
    are_dummies = values.shape[1] == 2 and np.isin(values, (0, 1)).all()
    if values.shape[1] != 1 and not are_dummies:
        raise NotTestableError(
            f"The outcome must hold numbers or two labels, and that of {text!r} makes "
            f"{values.shape[1]} columns: {listing(matrix.columns)}."
        )
    return Term(matrix.columns[-1], values[:, -1])
