"""``Check.mcar`` for pandera's schemas, and its options as schemas store them."""

from __future__ import annotations

import dataclasses
import datetime as dt
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from types import FrameType
from typing import Any, Final, NoReturn

import numpy as np
import pandas as pd
import xarray as xr
from pandera.api.base.checks import CheckResult
from pandera.api.checks import Check
from pandera.errors import SchemaDefinitionError, SchemaError, SchemaErrorReason, SchemaWarning

from pdmcar._arguments import Seed, Selection
from pdmcar._errors import NotTestableError, warn, warn_of
from pdmcar._hosts.functions import accessor_of
from pdmcar._notes import Ignored, NoteKind
from pdmcar._options import CalibrationName, Checking, MethodName, OnUntestable, Testing, Transform
from pdmcar._read.dates import is_cftime
from pdmcar._read.declared import as_duration, as_time
from pdmcar._read.options import Reading
from pdmcar._result.result import MCARError

ONE_PARTITION = NoteKind(
    "one-partition", "caution", "pandera checked one partition of a Dask DataFrame alone."
)

# pandera's other back ends wrap the frame, and pair it with the key of a column.
_PLAIN = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
_OPTIONS = [f.name for group in (Checking, Testing, Reading) for f in dataclasses.fields(group)]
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

    It gives the verdict of :meth:`DataFrameAccessor.check` on every back end. Schemas that hold it
    survive YAML, JSON and pickle; import pdmcar before you open one.

    Parameters
    ----------
    alpha : float, default 0.01
        The check fails if the p-value is below this level.
    min_effect : float, default 0.0
        It fails only if the dependence that was found has at least this correlation.
    on_untestable : {"raise", "warn", "pass"}, default "raise"
        What to do if the data allow no test.
    method, calibration, n_resamples, rng, transform, given, cluster, time, progress
        As in :meth:`DataFrameAccessor.test`.
    **keywords
        ``columns``, ``exclude``, ``missing_values``, ``max_levels``, ``ignore`` and ``dim``, as
        in :meth:`DataFrameAccessor.test`; and pandera's own ``raise_warning``, ``name``,
        ``error``, ``title``, ``description`` and ``n_failure_cases``.

    Examples
    --------
    >>> import pandera.pandas as pa
    >>> import pdmcar
    >>> schema = pa.DataFrameSchema(checks=pa.Check.mcar(exclude="income"))
    >>> schema.validate(pdmcar.example_frame()).shape
    (500, 7)
    """

    __module__ = "pdmcar"

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        min_effect: float = 0.0,
        on_untestable: OnUntestable = "raise",
        method: MethodName = "An2",
        calibration: CalibrationName = "auto",
        n_resamples: int = 1999,
        rng: Seed = 0,
        transform: Transform = None,
        given: Selection = None,
        cluster: Selection = None,
        time: Selection = None,
        progress: bool | None = None,
        **keywords: Any,
    ) -> None:
        own = {name: keywords.pop(name) for name in _PANDERA_OPTIONS if name in keywords}
        options = {name: restored(value) for name, value in (locals() | keywords).items()}
        reading = Reading.of({name: options[name] for name in keywords})
        groups = Checking.among(options), Testing.among(options), reading
        # Defaults are stored too, so that a saved schema outlives a change of defaults.
        statistics = {
            name: plain(value, is_label=name != "missing_values")
            for group in groups
            for name, value in vars(group).items()
        }
        super().__init__(mcar, statistics=statistics, **{"name": "mcar", **own})

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the function, whose module is private."""
        return {name: value for name, value in vars(self).items() if name != "_check_fn"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the options that are newer than the pickle their defaults."""
        statistics = {**(MCARCheck().statistics or {}), **state["statistics"]}
        vars(self).update(state, _check_fn=mcar, statistics=statistics)
        self.statistics_args = [name for name in statistics if name in _OPTIONS]

    def __call__(self, check_obj: Any, column: str | None = None) -> CheckResult:
        """Run the check, as pandera does when it validates.

        Parameters
        ----------
        check_obj : DataFrame or Dataset
            The data, as pandera's back end hands them over.
        column : str, optional
            pandera passes one for the check of a single column, which is an error here.

        Returns
        -------
        pandera.api.base.checks.CheckResult
            A pass. A failure is raised as a ``SchemaError``, since no row is to blame.
        """
        is_wrapped = not isinstance(check_obj, _PLAIN)
        callers = _callers()
        data = _true_rows(check_obj, callers, is_wrapped=is_wrapped)
        if column is not None or getattr(data, "ndim", 2) < 2:
            # On pandas only the column's own schema would drop the error.
            _refuse_column(callers if is_wrapped else callers[:1])
        # pandera adds keys of its own to `statistics` when it writes a schema.
        options = {k: restored(v) for k, v in (self.statistics or {}).items() if k in _OPTIONS}
        try:
            mcar(data, **options)
        except Exception as error:
            is_drawing = callers and _module(callers[0]).startswith("pandera.strategies")
            if is_drawing and isinstance(error, ValueError):
                # `schema.example()` draws frames until one passes.
                return _outcome(check_obj, passed=False)
            self._fail(error, data, callers, is_wrapped=is_wrapped)
        if callers and _is_partition(callers[-1]):
            note = ONE_PARTITION(
                "The MCAR check passed, but that means little. pandera checks each partition of a "
                "Dask DataFrame alone, and so misses a cause that differs between them. For one "
                "test of all rows, import pdmcar.dask and call ddf.mcar.check()."
            )
            warn_of([note], Ignored.of(options.get("ignore")))
        return _outcome(check_obj, passed=True)

    def _fail(
        self, error: Exception, data: Any, callers: list[FrameType], *, is_wrapped: bool
    ) -> None:
        """Raise the error in a form that pandera passes on, or warn if `raise_warning` says so.

        A failure must be raised, with text for its cases. pandera would take returned cases for
        rows, and pass the frame under drop_invalid_rows.
        """
        is_verdict = isinstance(error, MCARError | NotTestableError)
        message = f"{self.error} {error}" if self.error else str(error)
        if is_verdict and self.raise_warning:
            warn([message], SchemaWarning)
            return
        schema = _local(callers, "schema")
        may_be_dropped = getattr(schema, "drop_invalid_rows", True)
        # The other back ends add the traceback to an error that they collect. So it goes past
        # them, unless lazy=True asks for it among the other errors.
        if is_wrapped and (may_be_dropped or not _local(callers, "lazy")):
            code = SchemaErrorReason.CHECK_ERROR
            raise MCARSchemaError(schema, data, message, message, self, reason_code=code) from error  # type: ignore[no-untyped-call]
        if not is_verdict:
            raise error
        raise SchemaError(None, data, message, message) from (None if is_wrapped else error)


def mcar(data: Any, **options: Any) -> None:
    """The check's function. By its name pandera can store a check that has been renamed."""
    accessor_of(data).check(**options)


class MCARSchemaError(SchemaError, SchemaDefinitionError):
    """A failure that the Polars and Narwhals back ends neither drop nor reword."""


class _Inescapable(Exception):
    """pandera makes a failure of any error in a Column's check, and drop_invalid_rows drops it.

    It reads the error's `args` as it does so, which is the one chance to stop the validation.
    """

    @property
    def args(self) -> NoReturn:  # type: ignore[override]
        raise SchemaDefinitionError(str(self)) from None


def _outcome(check_obj: Any, *, passed: bool) -> CheckResult:
    if isinstance(check_obj, _PLAIN):
        return CheckResult(passed, passed, check_obj, None)
    # Through pandera's own `Check`, the result is in the back end's types.
    result: CheckResult = Check(lambda _: passed)(check_obj)
    return result


def _refuse_column(callers: list[FrameType]) -> NoReturn:
    message = (
        "Check.mcar compares columns with each other, so it belongs in the checks of a whole "
        "schema. Use its columns= option to narrow it."
    )
    schemas = (frame.f_locals.get("schema") for frame in callers)
    drops = any(getattr(schema, "drop_invalid_rows", False) for schema in schemas)
    raise _Inescapable(message) if drops else TypeError(message)


def _true_rows(check_obj: Any, callers: list[FrameType], *, is_wrapped: bool) -> Any:
    """The library's own frame in memory, with the rows that ``validate`` was asked for.

    Under `head`, `tail` or `sample`, the Polars and Narwhals back ends hand a check those rows in
    any order, and without the equal ones. Rows that lack a value are equal more often, so that
    would hide a dependence or make one up. The pandas back end drops the rows whose index repeats.
    The rows are therefore taken afresh, from the frame that the back end has parsed.
    """
    names = ("head", "tail", "sample", "random_state")
    calls = [frame.f_locals for frame in callers if set(names) <= frame.f_locals.keys()]
    head, tail, sample, seed = (calls[-1][name] if calls else None for name in names)
    if head is None and tail is None and sample is None:
        return _unwrapped(check_obj)
    if not is_wrapped:
        whole = calls[0].get("check_obj")
        if not isinstance(whole, pd.DataFrame) or whole.index.is_unique:
            return check_obj
        return whole.iloc[_asked(len(whole), head, tail, sample, seed)]
    if "check_lf" not in calls[0]:
        raise _Inescapable(
            "Under head, tail or sample, this back end of pandera drops equal rows, which spoils "
            "the MCAR check. Validate a slice of the frame instead."
        )
    whole = calls[0]["check_lf"]
    if tail is None and sample is None:
        return _unwrapped(whole.head(head).collect())
    whole = whole.collect()
    return _unwrapped(whole[_asked(len(whole), head, tail, sample, seed)])


def _asked(n_rows: int, head: int | None, tail: int | None, sample: int | None, seed: Any) -> Any:
    """The positions of those rows, in their order."""
    rows = pd.Series(np.arange(n_rows))
    asked = rows.head(head or 0), rows.tail(tail or 0), rows.sample(sample or 0, random_state=seed)
    return np.unique(np.concatenate(asked))


def _unwrapped(data: Any) -> Any:
    """The frame itself, since pandera makes it lazy, and may wrap it in Narwhals."""
    data = data.to_native() if type(data).__module__.startswith("narwhals") else data
    polars = sys.modules.get("polars")
    return data.collect() if polars and isinstance(data, polars.LazyFrame) else data


def _callers() -> list[FrameType]:
    """The calls within pandera that led to the check, from the latest back."""
    frames, frame = [], sys._getframe(2)
    while _module(frame).startswith("pandera.") and frame.f_back:
        frames.append(frame)
        frame = frame.f_back
    return frames


def _local(callers: list[FrameType], name: str) -> Any:
    """What the latest of these calls that has this variable holds in it."""
    return next((frame.f_locals[name] for frame in callers if name in frame.f_locals), None)


def _is_partition(entry: FrameType) -> bool:
    """Whether Dask called this function, as pandera has it do for each partition."""
    return entry.f_code.co_name == "_validate" and _module(entry.f_back).startswith("dask.")


def _module(frame: FrameType | None) -> str:
    return str(frame.f_globals.get("__name__", "")) if frame else ""


# Stored schemas depend on what follows: the options in the types that YAML and JSON both keep.

_READERS: Final[dict[str, Callable[[Any], Any]]] = {
    "$tuple": lambda items: tuple(restored(items)),
    "$items": lambda items: {restored(key): restored(item) for key, item in items},
    "$time": pd.Timestamp,
    "$duration": pd.Timedelta,
    "$date": dt.date.fromisoformat,
    "$clock": dt.time.fromisoformat,
    "$period": lambda parts: pd.Period(parts[0], freq=parts[1]),
    "$interval": lambda parts: pd.Interval(*restored(parts)),
}


def plain(value: Any, *, is_label: bool) -> Any:
    """A label must come back as it was. A missing value need only mean the same."""
    if isinstance(value, tuple):
        return {"$tuple": plain(list(value), is_label=is_label)}
    if isinstance(value, list):
        return [plain(item, is_label=is_label) for item in value]
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {str(key): plain(item, is_label=is_label) for key, item in value.items()}
        items = value.items()
        return {
            "$items": [[plain(k, is_label=True), plain(v, is_label=is_label)] for k, v in items]
        }
    if is_label and (tagged := _tagged_label(value)):
        return tagged
    if isinstance(value, np.datetime64 | pd.Period) or is_cftime(value):
        value = as_time(value)
    if isinstance(value, dt.date):
        return {"$time": value.isoformat()}
    if isinstance(value, dt.timedelta | np.timedelta64 | dt.time):
        return {"$duration": (as_duration(value) or pd.Timedelta(0)).isoformat()}
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, np.generic):
        return value.item()
    return int(value) if hasattr(value, "__index__") and not isinstance(value, bool) else value


def restored(value: Any) -> Any:
    if isinstance(value, list):
        return [restored(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    if len(value) == 1 and (tag := next(iter(value))) in _READERS:
        return _READERS[tag](value[tag])
    return {key: restored(item) for key, item in value.items()}


def _tagged_label(value: Any) -> dict[str, Any] | None:
    if isinstance(value, dt.date) and not isinstance(value, dt.datetime):
        return {"$date": value.isoformat()}
    if isinstance(value, dt.time):
        return {"$clock": value.isoformat()}
    if isinstance(value, pd.Period):
        return {"$period": [value.start_time.isoformat(), value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"$interval": plain([value.left, value.right, value.closed], is_label=True)}
    return None


# pandera's public `register_check_method` makes checks that cannot be pickled, and that lose
# their defaults in YAML.
Check.REGISTERED_CUSTOM_CHECKS["mcar"] = MCARCheck
