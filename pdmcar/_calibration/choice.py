"""The calibrations that each method and role allows."""  # (shim)

from __future__ import annotations

from typing import Any

from pdmcar._calibrate.inference import infer
from pdmcar._calibrate.routes import CALIBRATIONS, MOVES  # noqa: F401
from pdmcar._methods import METHODS
from pdmcar._methods.method import Method


def calibrate(calibration: Any) -> Any:
    from types import SimpleNamespace

    return None, SimpleNamespace(value=infer(calibration).pvalue)


def require_calibration(method: type[Method], calibration: str, roles: list[str]) -> None:
    """`roles` are those of "given", "cluster" and "time" that were passed."""
    able = " or ".join(repr(name) for name, other in METHODS.items() if other.resamples)
    if calibration in MOVES and not method.resamples:
        raise ValueError(
            f"calibration={calibration!r} works with method {able}. "
            f"Method {method.name!r} has only calibration='asymptotic'."
        )
    if calibration == "asymptotic" and not method.has_limit():
        raise ValueError(f"Method {method.name!r} has no χ² limit. Use calibration='auto'.")
    for role in ("cluster", "given"):
        if role in roles and not method.resamples:
            raise ValueError(f"{role}= works with method {able}, not {method.name!r}.")
    if "cluster" in roles or "given" in roles:
        role = "cluster" if "cluster" in roles else "given"
        if calibration not in ("auto", "permutation" if role == "cluster" else "shift"):
            raise ValueError(f"{role}= works with calibration='auto', not {calibration!r}.")
