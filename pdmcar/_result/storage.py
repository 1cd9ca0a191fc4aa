"""The pickled form of a result: builtins and arrays, which name none of pdmcar's modules."""

from __future__ import annotations

import dataclasses
import sys
from types import ModuleType
from typing import Any

from pdmcar._calibration.search.evidence import Evidence
from pdmcar._calibration.second.structural import Structural
from pdmcar._column import Variable
from pdmcar._findings.findings import Findings, Story
from pdmcar._findings.impact import Cost, Means
from pdmcar._findings.pairs import Pairs
from pdmcar._findings.predictors import Cause
from pdmcar._findings.profiles import Profile
from pdmcar._result.outcome import Outcome

FORMAT = (0, 3)
# Stored results depend on these tags and on the fields' names. A new field needs a default.
_RECORDS: dict[str, Any] = {
    "cause": Cause,
    "cost": Cost,
    "evidence": Evidence,
    "findings": Findings,
    "means": Means,
    "pairs": Pairs,
    "profile": Profile,
    "story": Story,
    "structural": Structural,
    "variable": Variable,
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


def plain(outcome: Outcome) -> dict[str, Any]:
    return {"format": FORMAT, **_fields(outcome)}


def restored(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a result. Format 0.1 has no "format", and holds the records themselves."""
    stored = state.get("format", FORMAT)
    if stored > FORMAT:
        raise ValueError(
            f"This result is in format {'.'.join(map(str, stored))}, from a later release of "
            f"pdmcar. Upgrade pdmcar to open it."
        )
    return {name: _restored(value) for name, value in state.items() if name != "format"}


def _fields(record: Any) -> dict[str, Any]:
    if isinstance(record, tuple):
        names = record._fields  # type: ignore[attr-defined]
    else:
        names = [field.name for field in dataclasses.fields(record)]
    return {name: _plain(getattr(record, name)) for name in names}


def _plain(value: Any) -> Any:
    if type(value) in _TAGS:
        return {"record": _TAGS[type(value)], **_fields(value)}
    of_records = isinstance(value, tuple) and any(type(item) in _TAGS for item in value)
    return [_plain(item) for item in value] if of_records or isinstance(value, list) else value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        fields = {name: _restored(item) for name, item in value.items() if name != "record"}
        return _RECORDS[value["record"]](**fields)
    return [_restored(item) for item in value] if isinstance(value, list) else value


def _alias(module: str, **members: Any) -> None:
    sys.modules[module] = ModuleType(module)
    vars(sys.modules[module]).update(members)


# Pickles of format 0.1 look for their classes in these modules. They also name `Summary`
# and the check's function `mcar`, which must stay importable from where they are.
_alias("pdmcar._encoding", __path__=[])
_alias("pdmcar._encoding.table", Variable=Variable)
_alias("pdmcar._statistics", __path__=[])
_alias("pdmcar._statistics.pairs", Pairs=Pairs)
_alias("pdmcar._result.findings", Findings=Findings)
