"""The routes that take the method's statistic to be χ², as the paper does."""

from __future__ import annotations

from pdmcar._calibration.routes.route import CLOSED_FORM, PValue, Route
from pdmcar._calibration.search.evidence import SECOND_TEST_FACTOR, with_second_test
from pdmcar._methods.doubts import Doubt


class PlainChiSquared(Route):
    """It was asked for, or the method has nothing else. It may not be reliable."""

    name = "Plain χ²"

    def applies(self) -> bool:
        return self.calibration.requested == "asymptotic" or not self.calibration.method.resamples

    def pvalue(self) -> PValue:
        pvalue = PValue(self.calibration.method.pvalue_chi2)
        if self.calibration.requested == "asymptotic":
            return pvalue
        scores, found = self.calibration.search_of_moments
        return pvalue._replace(evidence=found.evidence, scores=scores)

    def doubts(self) -> list[Doubt]:
        return self.calibration.chi2_doubts


class ReliableChiSquared(Route):
    """The χ² p-value, unless the search finds a pair or a column that stands far out."""

    name = "Reliable χ²"

    def applies(self) -> bool:
        return self.calibration.has_chi2 and not self.calibration.chi2_doubts

    def pvalue(self) -> PValue:
        chi2 = self.calibration.method.pvalue_chi2
        scores, found = self.calibration.search_of_moments
        both = float(with_second_test(chi2, found.pvalue))
        # Below the floor the verdict is plain, and the paper's p-value is the one to report.
        if both == chi2 or chi2 < self.calibration.floor:
            return PValue(chi2, evidence=found.evidence, scores=scores)
        basis = f"{CLOSED_FORM}, times {SECOND_TEST_FACTOR} as a second test"
        return PValue.of_search(found, scores, basis)._replace(value=both)
