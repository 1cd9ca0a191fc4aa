"""What every route to a p-value offers, and what it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from pdmcar._calibration.calibration import Calibration
from pdmcar._calibration.search.closed import Found
from pdmcar._calibration.search.evidence import Evidence
from pdmcar._calibration.search.scores import Scores
from pdmcar._calibration.second.structural import Structural
from pdmcar._methods.doubts import Doubt
from pdmcar._types import Floats

SEARCH = "the search of each pair and column"
CLOSED_FORM = "permutation tails in closed form"


class PValue(NamedTuple):
    """A p-value, and a true account of where it comes from."""

    value: float
    calibration: str = "asymptotic"  # as `MCARResult.calibration` reports it
    basis: str = "chi-squared"  # the distribution that it is a tail of
    tested: str = ""  # what it is the p-value of, if not of the method's own statistic
    n_resamples: int = 0
    least: float = 0.0  # the smallest p-value that the route could have given
    is_bound: bool = False
    refusal: str = ""  # why no check can rest on it
    strength: float = 0.0  # -log of the search's least Bonferroni p-value
    evidence: Evidence | None = None
    scores: Scores | None = None
    inflation: Floats | None = None  # of each score's spread, by rows that are alike
    structural: Sequence[Structural] = ()  # what the second tests found
    doubts: Sequence[Doubt] = ()  # beside the route's own, from the steps that follow it
    remarks: Sequence[str] = ()  # likewise

    @classmethod
    def of_search(
        cls,
        found: Found,
        scores: Scores,
        basis: str = CLOSED_FORM,
        calibration: str = "permutation",
    ) -> PValue:
        return cls(found.pvalue, calibration, basis, SEARCH)._replace(
            strength=found.strength, evidence=found.evidence, scores=scores
        )

    def coherent(self) -> PValue:
        """A pair or a column is rejected only if the whole table is."""
        return self._replace(evidence=self.evidence and self.evidence.no_smaller_than(self.value))


class Route(ABC):
    """One way to a p-value. It may assume that no earlier route in `choice.ROUTES` applies."""

    name: ClassVar[str]  # as docs/calibration.md lists it

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def pvalue(self) -> PValue: ...

    def doubts(self) -> list[Doubt]:
        """Why the p-value may be wrong."""
        return self.calibration.dependence

    def remarks(self) -> list[str]:
        """What else a reader should know of how the p-value was computed."""
        return []

    @property
    def units(self) -> str:
        """What counts as independent in place of the rows, if anything does."""
        return ""

    @property
    def allows_for_structure(self) -> bool:
        """Whether the p-value holds for rows that depend on each other."""
        return bool(self.units)
