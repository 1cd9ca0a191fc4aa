"""The pickled form of a result: builtins, arrays and notes, which name no private module.

A record is stored as a dict of its fields under a tag. `upgrade` turns the dicts of any earlier
format into those of today's, so the classes are free to change: change them, add a step here, and
record the new format's fixtures with ``python -m tests.promises.record``.
"""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from pdmcar._column import Variable
from pdmcar._notes import Note, NoteKind, Severity
from pdmcar._numerics import chi2_tail, holm
from pdmcar._result.causes import Causes
from pdmcar._result.document import Summary
from pdmcar._result.impact import Cost, Means, Spread
from pdmcar._result.rules import Bins, Rates
from pdmcar._result.tables import Cause, Finding, Findings, Outside, Pairs, Searched
from pdmcar._wording import count

State: TypeAlias = dict[str, Any]

FORMAT = (0, 4)
STORED = NoteKind("stored", "info", "A note of a result from before 0.4, when notes had no codes.")

_RECORDS: dict[str, Any] = {
    "bins": Bins,
    "cause": Cause,
    "cost": Cost,
    "finding": Finding,
    "findings": Findings,
    "means": Means,
    "outside": Outside,
    "pairs": Pairs,
    "rates": Rates,
    "searched": Searched,
    "spread": Spread,
    "variable": Variable,
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


def stored(fields: Mapping[str, Any]) -> State:
    """The state to pickle for a result of either kind."""
    return {"format": FORMAT, **{name: _plain(value) for name, value in fields.items()}}


def opened(state: State) -> State:
    """The fields of a result of either kind, from its state in any format."""
    return {name: _restored(value) for name, value in upgrade(state).items() if name != "format"}


def upgrade(state: State) -> State:
    """A stored state in today's format."""
    format_ = state.get("format", (0, 1))
    if format_ > FORMAT:
        raise ValueError(
            f"This result is in format {'.'.join(map(str, format_))}, from a later release of "
            f"pdmcar. Upgrade pdmcar to open it."
        )
    if format_ < (0, 2):
        state = _from_0_1(state)
    if format_ < (0, 3):
        state = _from_0_2(state)
    if format_ < (0, 4):
        state = _from_0_3(state, format_) if "_findings" in state else _bias_from_0_3(state)
    return state | {"format": FORMAT}


def _plain(value: Any) -> Any:
    if type(value) not in _TAGS:
        return [_plain(item) for item in value] if isinstance(value, list | Causes) else value
    if isinstance(value, tuple):
        names = value._fields  # type: ignore[attr-defined]
    else:
        names = [field.name for field in dataclasses.fields(value)]
    return {"record": _TAGS[type(value)], **{name: _plain(getattr(value, name)) for name in names}}


def _restored(value: Any) -> Any:
    if isinstance(value, dict) and "record" in value:
        fields = {name: _restored(item) for name, item in value.items() if name != "record"}
        return _RECORDS[value["record"]](**fields)
    return [_restored(item) for item in value] if isinstance(value, list) else value


# The earlier formats. Nothing below may refer to today's classes, only to tags and fields' names.


def _from_0_1(state: State) -> State:
    """It held objects in place of dicts. Each column's strongest pair stands in for its causes."""
    old, pairs = vars(state["_findings"]), vars(state["_findings"].pairs)
    z = pairs["z"]
    significant = holm(chi2_tail(z**2, 1).ravel()).reshape(z.shape) < 0.05
    strength = np.where(significant, np.abs(z).round(8), 0.0)
    causes: list[State] = []
    for v in np.argsort(-strength.max(axis=0, initial=0.0), kind="stable").tolist():
        if significant[:, v].any():
            u = int(strength[:, v].argmax())
            r_squared = [float(pairs["correlation"][u, v] ** 2)]
            causes.append({"record": "cause", "indicator": v, "rows": [u], "r_squared": r_squared})
    names = "name", "column", "kind", "subject", "level"
    findings = old | {
        "variables": [
            dict(zip(names, variable, strict=True), record="variable")
            for variable in old["variables"]
        ],
        "pairs": pairs,
        "causes": causes,
        "stories": [{"row": one["rows"][0], "indicators": [one["indicator"]]} for one in causes],
    }
    n = state["n_resamples"]
    basis = count(n, state["calibration"]) if n else "chi-squared"
    return state | {"_findings": findings, "_basis": basis}


def _from_0_2(state: State) -> State:
    """It did not say what was tested, or how the values were transformed. Both leave traces."""
    old = state["_findings"]
    is_searched = old.get("evidence") is not None and state["calibration"] != "asymptotic"
    kinds = {variable["kind"] for variable in old["variables"]}
    transforms = {"rank": "rank", "square": "square", "quartile": "bins"}
    findings = old | {
        "tested": "the search of each pair and column" if is_searched else "",
        "transform": next((transforms[kind] for kind in transforms if kind in kinds), ""),
        "chi2_trusted": state["reliable"] if state["calibration"] == "asymptotic" else None,
    }
    return state | {"_findings": findings}


def _from_0_3(state: State, origin: tuple[int, int]) -> State:
    """Its notes were strings, which the findings sorted into kinds."""
    old = state["_findings"]
    kept = ["variables", "indicators", "n_missing", "trusted", "column_tests", "heavy", "means"]
    kept += ["causes", "ids", "idle", "tested", "chi2_trusted", "transform"]
    findings = {name: old[name] for name in kept if old.get(name) is not None}
    pairs = {name: value for name, value in old["pairs"].items() if name != "z_kurtosis"}
    findings |= {
        "record": "findings",
        "pairs": pairs | {"record": "pairs"},
        "searched": old.get("evidence") and old["evidence"] | {"record": "searched"},
        "outside": [one | {"record": "outside"} for one in old.get("structural", ())],
        "told": [_finding_from_0_3(story, old) for story in old.get("stories") or ()],
        "correlates": [
            None if v in old["boxes"] else labels
            for v, labels in enumerate(old.get("correlates") or ())
        ],
        "cost": old.get("cost") and _cost_from_0_3(old["cost"], old.get("ids", ())),
    }
    notes = tuple(_note_from_0_3(text, k, old) for k, text in enumerate(state["notes"]))
    version = ".".join(map(str, origin))
    return state | {"_findings": findings, "notes": notes, "_version": version, "_ignore": {}}


def _note_from_0_3(text: str, place: int, findings: State) -> Note:
    if text == findings.get("inconclusive"):
        return Note(text, "inconclusive", "doubt")
    if text == findings.get("detection_limit"):
        return Note(text, "detection-limit", columns=findings["censored"])
    severity: Severity = "info"
    if place < findings["n_doubts"]:
        severity = "doubt"
    elif text in (*findings.get("cautions", ()), *findings.get("unseen_rows", ())):
        severity = "caution"
    return Note(text, STORED.code, severity)


def _finding_from_0_3(story: State, findings: State) -> State:
    first, *others = story["indicators"]
    finding = {"record": "finding", "row": story["row"], "indicators": [first], "followers": others}
    if not (old := story.get("profile")) or not old["where"]:
        return finding
    variables = findings["variables"]
    factors = variables[story["row"]]["factors"] or [story["row"]]
    n_held = old.get("n_ruled", int(old["n_missing"].sum()) if old["by_design"] else 0)
    rates = {
        "record": "rates",
        "where": old["where"] if old.get("is_position") else f"rows where {old['where']}",
        "inside": old["inside"],
        "outside": old["outside"],
        "columns": (*(variables[u]["subject"] for u in factors), *old.get("also", ())),
        "n_unseen": old.get("n_unseen", 0),
        "n_held": n_held,
    }
    return finding | {"rates": rates}


def _cost_from_0_3(cost: State, ids: list[Any]) -> State:
    """Its means included the ids', and had no standard deviation among the complete rows."""
    if not (old := cost.get("means")):
        return cost
    variables = old["variables"]
    u = [k for k, x in enumerate(variables) if x["subject"] not in ids and x["kind"] != "square"]
    available = {"n": old["n"][u], "mean": old["mean"][u], "sd": old["sd"][u]}
    kept = {"n": old["n_kept"][u], "mean": old["mean_kept"][u], "sd": np.full(len(u), np.nan)}
    means = {
        "record": "means",
        "variables": [variables[k] for k in u],
        "n_rows": old["n_rows"],
        "n_complete": old["n_complete"],
        "available": available | {"record": "spread"},
        "kept": kept | {"record": "spread"},
    }
    return cost | {"means": means}


def _bias_from_0_3(state: State) -> State:
    """Its notes were strings, of which the first few were doubts."""
    fields = dict(state)
    n_doubts = fields.pop("_n_doubts")
    notes = (
        Note(text, STORED.code, "doubt" if place < n_doubts else "info")
        for place, text in enumerate(state["notes"])
    )
    return fields | {"notes": tuple(notes)}


class _Object:
    """Stands in for a dataclass of format 0.1."""


def _alias(module: str, **members: Any) -> None:
    sys.modules[module] = ModuleType(module)
    vars(sys.modules[module]).update(members)


class _Tuple(tuple[Any, ...]):
    """Stands in for a named tuple of format 0.1."""

    def __new__(cls, *fields: Any) -> _Tuple:
        return super().__new__(cls, fields)


# Pickles of format 0.1 look for their classes in these modules, so no real one may be called so.
_alias("pdmcar._encoding", __path__=[])
_alias("pdmcar._encoding.table", Variable=_Tuple)
_alias("pdmcar._statistics", __path__=[])
_alias("pdmcar._statistics.pairs", Pairs=_Object)
_alias("pdmcar._result.findings", Findings=_Object)
_alias("pdmcar._result.text", Summary=Summary)
