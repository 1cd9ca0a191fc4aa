"""Making values missing on purpose, as R's missMethods and the paper's Algorithm 1 do.

The mechanisms take plain arrays (n,), and return a mask that is true at the values to remove.
`new_holes` applies them to the columns of a user's table.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Final, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from pdmcar._arguments import Seed, Selection, choice, fraction, generator, selection, settle
from pdmcar._errors import warn
from pdmcar._read.options import Reading
from pdmcar._table.ranks import exact_ranks
from pdmcar._table.raw import RawTable, positions
from pdmcar._table.source import MemorySource
from pdmcar._types import Array, Bools, Ints, n_true
from pdmcar._wording import count

Mechanism: TypeAlias = Literal["mcar", "mar_1_to_x", "mar_rank", "mnar_censoring", "correlated"]


def mcar(n: int, rate: float, rng: np.random.Generator) -> Bools:
    """Any round(n · rate) rows. Python rounds halves to even, as R does."""
    return _mask(n, rng.permutation(n)[: round(n * rate)])


def mar_1_to_x(control: Array, rate: float, x: float, rng: np.random.Generator) -> Bools:
    """Rows x times as often where the control is at or above its median as where it is below."""
    n, is_below = len(control), control < np.median(control)
    low, high = np.flatnonzero(is_below), np.flatnonzero(~is_below)
    total = round(n * rate)

    def distance(in_low: int) -> float:
        """How far the ratio of the two rates is from 1 / x."""
        if not len(low) or in_low >= total:
            return math.inf
        return abs(in_low / len(low) / ((total - in_low) / len(high)) - 1 / x)

    ideal = len(low) * rate * n / (len(low) + x * len(high))
    down, up = math.floor(ideal), math.ceil(ideal)
    in_low = min(up if distance(up) < distance(down) - 1e-12 else down, total)
    if total - in_low > len(high) or in_low > len(low):
        in_low = min(max(in_low, total - len(high)), len(low))
        message = (
            f"rate={rate:g} is too high for x={x:g}: one half of the rows loses every value, and "
            f"the other half the rest, so the ratio of their rates is not 1 to {x:g}."
        )
        warn([message])
    drawn = rng.permutation(low)[:in_low], rng.permutation(high)[: total - in_low]
    return _mask(n, np.concatenate(drawn))


def mar_rank(control: Array, rate: float, rng: np.random.Generator) -> Bools:
    """Rows drawn one by one without replacement, weighted by the control's average rank."""
    n = len(control)
    ranks = n * exact_ranks(control, np.zeros(n, dtype=bool)) + 0.5  # from 1 to n
    # Exponential clocks that run at the speed of the weights ring in the order of such draws.
    order = np.argsort(rng.exponential(size=n) / ranks, kind="stable")
    return _mask(n, order[: round(n * rate)])


def mnar_censoring(values: Array, rate: float, rng: np.random.Generator) -> Bools:
    """The largest values. Ties are broken at random, so that the order of rows plays no part."""
    n = len(values)
    return _mask(n, np.lexsort((rng.random(n), values))[::-1][: round(n * rate)])


def correlated(control_holes: Bools, rate: float, rho: float, rng: np.random.Generator) -> Bools:
    """Algorithm 1: a row copies the control's indicator with probability rho."""
    copies, fresh = rng.random((2, len(control_holes)))
    return np.where(copies < rho, control_holes, fresh < rate)


def _mask(n: int, rows: Ints) -> Bools:
    mask = np.zeros(n, dtype=bool)
    mask[rows] = True
    return mask


@dataclass(frozen=True)
class Amputing:
    """The options of ``ampute``, validated."""

    mechanism: str = "mcar"
    rate: float = 0.1
    x: float = 9
    rho: float | None = None

    def __post_init__(self) -> None:
        settle(self, "mechanism", choice("mechanism", self.mechanism, get_args(Mechanism)))
        fraction("rate", self.rate)
        x: object = self.x
        if not isinstance(x, Real) or not 0 < float(x) < np.inf:
            raise ValueError(f"x must be a positive number, not {x!r}.")
        if self.mechanism != "correlated" and self.rho is not None:
            raise ValueError(f"rho is for mechanism 'correlated', not for {self.mechanism!r}.")
        if self.mechanism == "correlated":
            if self.rho is None:
                raise ValueError("Mechanism 'correlated' needs rho, a number between 0 and 1.")
            fraction("rho", self.rho)


AMPUTE: Final = Amputing()


def new_holes(
    raw: RawTable, options: Amputing, columns: Selection, controls: Selection, seed: Seed
) -> dict[int, Bools]:
    """The cells to remove, by the position of their column. Some may be holes already."""
    rng, mechanism, rate = generator(seed), options.mechanism, options.rate
    holes: dict[int, Bools] = {}
    for j, k in _targets_and_controls(raw, mechanism, columns, controls):
        if mechanism == "mcar":
            holes[j] = mcar(raw.n_rows, rate, rng)
        elif mechanism == "mnar_censoring":
            values, missing = _ordered(raw, j, "Column")
            values = np.where(missing, -np.inf, values)
            holes[j] = mnar_censoring(values, rate, rng)
        elif mechanism == "correlated":
            model = _read(raw, k).table.missing(0) | holes.get(k, False)
            if rate > 0 and not model.any():
                raise ValueError(
                    f"Control column {raw.columns[k].label!r} has no missing values to copy. Make "
                    f"some first, with .mcar.ampute(columns={raw.columns[k].label!r})."
                )
            holes[j] = correlated(model, rate, options.rho or 0.0, rng)
        elif mechanism == "mar_rank":
            holes[j] = mar_rank(_control(raw, k, mechanism), rate, rng)
        else:
            holes[j] = mar_1_to_x(_control(raw, k, mechanism), rate, options.x, rng)
    return holes


def _targets_and_controls(
    raw: RawTable, mechanism: str, columns: Selection, controls: Selection
) -> list[tuple[int, int]]:
    """The position of each column to ampute, with that of its control or else its own."""
    labels = [column.label for column in raw.columns]
    is_controlled = mechanism in ("mar_1_to_x", "mar_rank", "correlated")
    if is_controlled and controls is None:
        raise ValueError(
            f"Mechanism {mechanism!r} needs controls: a control column for each of columns."
        )
    if not is_controlled and controls is not None:
        raise ValueError(f"Mechanism {mechanism!r} uses no controls. Try 'mar_rank'.")
    steering: list[int] = []
    if controls is not None:
        named = selection("controls", controls)
        for control in named if isinstance(named, list) else [named]:
            steering += positions(labels, control, "controls")
    targets = [j for j in range(len(labels)) if j not in steering]
    if columns is not None:
        targets = positions(labels, selection("columns", columns), "columns")
    if controls is None:
        return [(j, j) for j in targets]
    if len(steering) not in (1, len(targets)):
        raise ValueError(
            f"controls names {count(len(steering), 'column')} for "
            f"{count(len(targets), 'column')} to ampute. Give one for each, or one for all."
        )
    pairs = list(zip(targets, steering * len(targets), strict=False))
    for j, k in pairs:
        if j == k:
            raise ValueError(
                f"Column {labels[j]!r} cannot be its own control. For missingness that depends on "
                f"its own values, use mechanism 'mnar_censoring'."
            )
    return pairs


def _read(raw: RawTable, j: int) -> MemorySource:
    return MemorySource(RawTable([raw.columns[j]], raw.timeline), Reading.max_levels)


def _ordered(raw: RawTable, j: int, role: str) -> tuple[Array, Bools]:
    """Numbers in the order of a column's values, and its holes."""
    label, array, _ = raw.columns[j]
    source = _read(raw, j)
    column, missing = source.table.columns[0], source.table.missing(0)
    if isinstance(array.dtype, pd.CategoricalDtype) and array.dtype.ordered:
        return array.codes, missing
    if array.dtype.kind == "b":
        return np.asarray(pd.array(array).fillna(value=False), dtype=int), missing
    if column.is_number and not source.notes:
        return column.values, missing
    raise ValueError(
        f"{role} {label!r} has dtype {array.dtype}, whose values have no order. It must hold "
        f"numbers, times, booleans or ordered categories."
    )


def _control(raw: RawTable, k: int, mechanism: str) -> Array:
    """The values of a control column, which must be complete."""
    values, missing = _ordered(raw, k, "Control column")
    start = f"Control column {raw.columns[k].label!r}"
    if missing.any():
        raise ValueError(
            f"{start} is missing in {count(n_true(missing), 'row')}. Choose a complete one."
        )
    require_control(values, raw.columns[k].label, mechanism)
    return values


def require_control(values: Array, label: Hashable, mechanism: str) -> None:
    """Refuse values that cannot steer this mechanism."""
    start = f"Control column {label!r}"
    if not len(values) or values.min() == values.max():
        raise ValueError(
            f"{start} is constant, so it cannot steer missingness. Choose one that varies."
        )
    if mechanism == "mar_1_to_x" and values.min() == np.median(values):
        raise ValueError(
            f"{start} has no value below its median, so it does not split the rows in two. "
            f"Choose another, or use mechanism 'mar_rank'."
        )
