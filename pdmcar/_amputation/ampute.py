"""Where `ampute` puts its holes, for any host."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Final

import numpy as np
import pandas as pd

from pdmcar._amputation import mechanisms
from pdmcar._arguments import Seed, Selection, choice, fraction, generator, selection
from pdmcar._reading.options import Reading
from pdmcar._table.raw import RawTable, positions
from pdmcar._table.source import MemorySource
from pdmcar._types import Array, Bools
from pdmcar._wording import count

MECHANISMS: Final = ("mcar", "mar_1_to_x", "mar_rank", "mnar_censoring", "correlated")
_CONTROLLED: Final = ("mar_1_to_x", "mar_rank", "correlated")


@dataclass(frozen=True)
class Amputing:
    mechanism: str = "mcar"
    rate: float = 0.1
    x: float = 9
    rho: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "mechanism", choice("mechanism", self.mechanism, MECHANISMS))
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
            holes[j] = mechanisms.mcar(raw.n_rows, rate, rng)
        elif mechanism == "mnar_censoring":
            values, missing = _ordered(raw, j, "Column")
            values = np.where(missing, -np.inf, values)
            holes[j] = mechanisms.mnar_censoring(values, rate, rng)
        elif mechanism == "correlated":
            model = _read(raw, k).table.missing(0) | holes.get(k, False)
            if rate > 0 and not model.any():
                raise ValueError(
                    f"Control column {raw.columns[k].label!r} has no missing values to copy. Make "
                    f"some first, with .mcar.ampute(columns={raw.columns[k].label!r})."
                )
            holes[j] = mechanisms.correlated(model, rate, options.rho or 0.0, rng)
        elif mechanism == "mar_rank":
            holes[j] = mechanisms.mar_rank(_control(raw, k, mechanism), rate, rng)
        else:
            holes[j] = mechanisms.mar_1_to_x(_control(raw, k, mechanism), rate, options.x, rng)
    return holes


def _targets_and_controls(
    raw: RawTable, mechanism: str, columns: Selection, controls: Selection
) -> list[tuple[int, int]]:
    labels = [column.label for column in raw.columns]
    if mechanism in _CONTROLLED and controls is None:
        raise ValueError(
            f"Mechanism {mechanism!r} needs controls: a control column for each of columns."
        )
    if mechanism not in _CONTROLLED and controls is not None:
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
    features, missing = source.table.columns[0].features, source.table.missing(0)
    if isinstance(array.dtype, pd.CategoricalDtype) and array.dtype.ordered:
        return array.codes, missing
    if array.dtype.kind == "b":
        return np.asarray(pd.array(array).fillna(False), dtype=int), missing
    if features and features[0].is_number and not source.notes:
        return features[0].values, missing
    raise ValueError(
        f"{role} {label!r} has dtype {array.dtype}, whose values have no order. It must hold "
        f"numbers, times, booleans or ordered categories."
    )


def _control(raw: RawTable, k: int, mechanism: str) -> Array:
    values, missing = _ordered(raw, k, "Control column")
    start = f"Control column {raw.columns[k].label!r}"
    if missing.any():
        raise ValueError(
            f"{start} is missing in {count(int(missing.sum()), 'row')}. Choose a complete one."
        )
    require_control(values, raw.columns[k].label, mechanism)
    return values


def require_control(values: Array, label: Hashable, mechanism: str) -> None:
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
