"""`Check.mcar` for pandera's schemas."""

from __future__ import annotations

import dataclasses
import datetime as dt
import sys
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandera.api.base.checks import CheckResult
from pandera.api.checks import Check
from pandera.errors import SchemaDefinitionError, SchemaError, SchemaWarning

from pdmcar._arguments import Seed, Selection
from pdmcar._errors import NotTestableError, warn
from pdmcar._hosts.functions import accessor_of
from pdmcar._options import CHECK, TEST, Checking, Testing, Transform
from pdmcar._reading.dates import is_cftime
from pdmcar._reading.declared import as_duration, as_time
from pdmcar._reading.options import Reading
from pdmcar._result.error import MCARError

_GROUPS = (Checking, Testing, Reading)
_OPTIONS = [field.name for group in _GROUPS for field in dataclasses.fields(group)]
_PANDERA_OPTIONS = (
    "name",
    "error",
    "title",
    "description",
    "raise_warning",
    "n_failure_cases",
    "ignore_na",
)


class MCARCheck(Check):
    """A pandera check of a whole frame or Dataset, also known as ``pandera.Check.mcar``.

    It takes the options of ``df.mcar.check``, and pandera's own ``raise_warning``, ``name``,
    ``error``, ``title``, ``description`` and ``n_failure_cases``.

    >>> import pandera.pandas as pa
    >>> import pdmcar
    >>> schema = pa.DataFrameSchema(checks=pa.Check.mcar(exclude="income"))
    >>> schema.validate(pdmcar.example_frame()).shape
    (500, 7)
    """

    __module__ = "pdmcar"

    def __init__(
        self,
        alpha: float = CHECK.alpha,
        *,
        min_effect: float = CHECK.min_effect,
        on_untestable: str = CHECK.on_untestable,
        method: str = TEST.method,
        calibration: str = TEST.calibration,
        n_resamples: int = TEST.n_resamples,
        rng: Seed = TEST.rng,
        transform: Transform = TEST.transform,
        given: Selection = TEST.given,
        cluster: Selection = TEST.cluster,
        time: Selection = TEST.time,
        progress: bool | None = TEST.progress,
        **keywords: Any,
    ) -> None:
        own = {name: keywords.pop(name) for name in _PANDERA_OPTIONS if name in keywords}
        groups = (
            Checking.among(locals()),
            Testing.among(locals()),
            Reading.of({name: _restored(value) for name, value in keywords.items()}),
        )
        # Defaults are stored too, so that a saved schema outlives a change of defaults.
        statistics = {
            name: _plain(value) for group in groups for name, value in vars(group).items()
        }
        super().__init__(mcar, statistics=statistics, **{"name": "mcar", **own})

    def __getstate__(self) -> dict[str, Any]:
        """Without the function, whose module is private."""
        return {name: value for name, value in vars(self).items() if name != "_check_fn"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Options that are newer than the pickle get their defaults."""
        statistics = {**(MCARCheck().statistics or {}), **state["statistics"]}
        vars(self).update(state, _check_fn=mcar, statistics=statistics)
        self.statistics_args = [name for name in statistics if name in _OPTIONS]

    def __call__(self, check_obj: Any, column: str | None = None) -> CheckResult:
        # pandera's other back ends wrap the frame, and pair it with the key of a column.
        wrapped = not isinstance(check_obj, pd.DataFrame | xr.Dataset | xr.DataArray)
        is_narwhals = wrapped and type(check_obj).__module__.startswith("narwhals")
        data = check_obj.to_native() if is_narwhals else check_obj
        if (polars := sys.modules.get("polars")) and isinstance(data, polars.LazyFrame):
            data = data.collect()  # pandera makes every Polars frame lazy, and collects it to check
        # pandera adds keys of its own to `statistics` when it writes a schema.
        stored = {
            name: value for name, value in (self.statistics or {}).items() if name in _OPTIONS
        }
        caller = sys._getframe(1)
        try:
            if column is not None or isinstance(data, pd.Series | pd.Index):
                raise TypeError(
                    "Check.mcar compares columns with each other, so it belongs in the checks of "
                    "a whole schema. Use its columns= option to narrow it."
                )
            mcar(data, **{name: _restored(value) for name, value in stored.items()})
        except Exception as error:
            if caller.f_globals.get("__name__", "").startswith("pandera.strategies") and isinstance(
                error, ValueError
            ):
                # `schema.example()` draws frames until one passes.
                return CheckResult(False, False, check_obj, None)
            is_verdict = isinstance(error, MCARError | NotTestableError)
            message = f"{self.error} {error}" if self.error else str(error)
            if is_verdict and self.raise_warning:
                warn([message], SchemaWarning)
            elif wrapped and getattr(caller.f_locals.get("schema"), "drop_invalid_rows", True):
                raise _Undroppable(None, data, message, message) from error  # type: ignore[no-untyped-call]
            elif is_verdict:
                # A failure must be raised, with text for its cases. pandera would take returned
                # cases for rows, and pass the frame under drop_invalid_rows.
                raise SchemaError(None, data, message, failure_cases=message) from error
            else:
                raise
        if not wrapped:
            return CheckResult(True, True, check_obj, None)
        passed: CheckResult = Check(_passes)(check_obj)
        return passed


class _Undroppable(SchemaError, SchemaDefinitionError):
    """Under drop_invalid_rows, the Polars and Narwhals back ends drop any other kind of error."""


def _passes(data: Any) -> bool:
    """Through pandera's own `Check`, this gives a result in the back end's types."""
    return True


def mcar(data: Any, **options: Any) -> None:
    """The check's function. By its name pandera can store a check that has been renamed."""
    accessor_of(data).check(**options)


def _plain(value: Any) -> Any:
    """An option in the types that YAML and JSON both keep. Stored schemas depend on this form."""
    if isinstance(value, tuple):
        return {"$tuple": [_plain(item) for item in value]}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _plain(item) for key, item in value.items()}
        return {"$items": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, np.datetime64 | pd.Period) or is_cftime(value):
        value = as_time(value)
    if isinstance(value, dt.date):
        return {"$time": value.isoformat()}
    if isinstance(value, dt.timedelta | np.timedelta64 | dt.time):
        return {"$duration": (as_duration(value) or pd.Timedelta(0)).isoformat()}
    if isinstance(value, Decimal):
        return float(value)
    return int(value) if hasattr(value, "__index__") and not isinstance(value, bool) else value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return [_restored(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    keys = list(value)
    if keys == ["$tuple"]:
        return tuple(_restored(value["$tuple"]))
    if keys == ["$time"]:
        return pd.Timestamp(value["$time"])
    if keys == ["$duration"]:
        return pd.Timedelta(value["$duration"])
    items = value["$items"] if keys == ["$items"] else value.items()
    return {_restored(key): _restored(item) for key, item in items}


# pandera's public `register_check_method` makes checks that cannot be pickled, and that lose
# their defaults in YAML.
Check.REGISTERED_CUSTOM_CHECKS["mcar"] = MCARCheck
