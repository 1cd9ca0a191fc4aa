"""`Check.mcar` for pandera's schemas."""

from __future__ import annotations

import dataclasses
import sys
from types import FrameType
from typing import Any, NoReturn

import pandas as pd
import xarray as xr
from pandera.api.base.checks import CheckResult
from pandera.api.checks import Check
from pandera.errors import SchemaDefinitionError, SchemaError, SchemaWarning

from pdmcar._arguments import Seed, Selection
from pdmcar._errors import NotTestableError, warn
from pdmcar._hosts.functions import accessor_of
from pdmcar._hosts.pandera_options import plain, restored
from pdmcar._options import CHECK, TEST, Checking, Testing, Transform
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
_ON_COLUMN = (
    "Check.mcar compares columns with each other, so it belongs in the checks of a whole schema. "
    "Use its columns= option to narrow it."
)
_ON_PARTITION = (
    "The MCAR check passed, but that means little. pandera checks each partition of a Dask "
    "DataFrame alone, and so misses a cause that differs between them. For one test of all rows, "
    "import pdmcar.dask and call ddf.mcar.check()."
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
        """Without the function, whose module is private."""
        return {name: value for name, value in vars(self).items() if name != "_check_fn"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Options that are newer than the pickle get their defaults."""
        statistics = {**(MCARCheck().statistics or {}), **state["statistics"]}
        vars(self).update(state, _check_fn=mcar, statistics=statistics)
        self.statistics_args = [name for name in statistics if name in _OPTIONS]

    def __call__(self, check_obj: Any, column: str | None = None) -> CheckResult:
        # pandera's other back ends wrap the frame, and pair it with the key of a column.
        wrapped = not isinstance(check_obj, pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray)
        is_narwhals = wrapped and type(check_obj).__module__.startswith("narwhals")
        data = check_obj.to_native() if is_narwhals else check_obj
        if (polars := sys.modules.get("polars")) and isinstance(data, polars.LazyFrame):
            data = data.collect()  # pandera makes every Polars frame lazy, and collects it to check
        # pandera adds keys of its own to `statistics` when it writes a schema.
        stored = {
            name: value for name, value in (self.statistics or {}).items() if name in _OPTIONS
        }
        callers = _callers()
        if column is not None or getattr(data, "ndim", 2) < 2:
            # On pandas only the column's own schema would drop the error.
            schemas = (frame.f_locals.get("schema") for frame in callers[: None if wrapped else 1])
            drops = any(getattr(s, "drop_invalid_rows", False) for s in schemas)
            raise _Inescapable(_ON_COLUMN) if drops else TypeError(_ON_COLUMN)
        caller = sys._getframe(1)
        try:
            mcar(data, **{name: restored(value) for name, value in stored.items()})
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
        if callers and _is_partition(callers[-1]):
            warn([_ON_PARTITION])
        if not wrapped:
            return CheckResult(True, True, check_obj, None)
        passed: CheckResult = Check(_passes)(check_obj)
        return passed


class _Undroppable(SchemaError, SchemaDefinitionError):
    """Under drop_invalid_rows, the Polars and Narwhals back ends drop any other kind of error."""


class _Inescapable(Exception):
    """pandera makes a failure of any error in a Column's check, and drop_invalid_rows drops it.

    It reads the error's `args` as it does so, which is the one chance to stop the validation.
    """

    @property
    def args(self) -> NoReturn:  # type: ignore[override]
        raise SchemaDefinitionError(str(self)) from None


def _callers() -> list[FrameType]:
    """The calls within pandera that led to the check, from the latest back."""
    frames, frame = [], sys._getframe(2)
    while _package(frame) == "pandera" and frame.f_back:
        frames.append(frame)
        frame = frame.f_back
    return frames


def _is_partition(entry: FrameType) -> bool:
    """Whether Dask called this function, as pandera has it do for each partition."""
    return entry.f_code.co_name == "_validate" and _package(entry.f_back) == "dask"


def _package(frame: FrameType | None) -> str:
    return str(frame.f_globals.get("__name__", "")).partition(".")[0] if frame else ""


def _passes(data: Any) -> bool:
    """Through pandera's own `Check`, this gives a result in the back end's types."""
    return True


def mcar(data: Any, **options: Any) -> None:
    """The check's function. By its name pandera can store a check that has been renamed."""
    accessor_of(data).check(**options)


# pandera's public `register_check_method` makes checks that cannot be pickled, and that lose
# their defaults in YAML.
Check.REGISTERED_CUSTOM_CHECKS["mcar"] = MCARCheck
