"""The inference under its former names."""  # (shim)

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pdmcar._calibrate.outcome import Inference
from pdmcar._result import basis as words
from pdmcar._result.basis import SEARCH  # noqa: F401


@dataclass(frozen=True)
class PValue(Inference):
    tested: str = ""
    basis: str = ""
    refusal: str = ""
    structural: Any = ()

    @classmethod
    def of(cls, inference: Inference, layout: Any) -> "PValue":
        return cls(
            **vars(inference),
            tested=words.tested(inference),
            basis=words.basis(inference),
            refusal=words.refusal(inference),
            structural=words.structural(inference, layout),
        )

    @property
    def value(self) -> float:
        return self.pvalue

    def _replace(self, value: float, **changes: Any) -> "PValue":
        return replace(self, pvalue=value, **changes)


class Route(NamedTuple):
    calibration: Any
    units: str

    @property
    def allows_for_structure(self) -> bool:
        return bool(self.units)
