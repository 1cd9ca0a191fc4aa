"""What the checks and the hints are given: a test whose figures are settled."""

from __future__ import annotations

from dataclasses import dataclass

from pdmcar._calibrate.outcome import Inference
from pdmcar._options import Checking
from pdmcar._resolve.resolving import Resolved
from pdmcar._result.tables import SIGNIFICANT, Findings


@dataclass(frozen=True)
class Tested:
    """The resolved test, its inference, and the pairs and columns behind it."""

    test: Resolved
    inference: Inference
    findings: Findings
    checking: Checking | None = None

    @property
    def alpha(self) -> float:
        """The level at which the verdict is given."""
        return self.checking.alpha if self.checking else SIGNIFICANT

    @property
    def is_rejected(self) -> bool:
        return self.inference.pvalue < self.alpha

    @property
    def may_pass(self) -> bool:
        """A check with `min_effect` may pass whatever the p-value is."""
        return not self.is_rejected or bool(self.checking and self.checking.min_effect)
