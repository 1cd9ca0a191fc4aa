"""The p-value of a test: χ², a method's own statistic resampled, or the search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdmcar._arguments import Seed, generator
from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.choice import Calibrator
from pdmcar._calibration.moves.move import Move
from pdmcar._calibration.moves.permutation import Permutation
from pdmcar._calibration.resampling import Resampled, enough_exceedances, resample
from pdmcar._calibration.search.bound import exact_bound
from pdmcar._calibration.search.closed import Found, closed_search
from pdmcar._calibration.search.evidence import FAR_OUT, Evidence
from pdmcar._calibration.search.resampled import resampled_search
from pdmcar._calibration.search.scores import Scores
from pdmcar._moments.sums import Moments
from pdmcar._table.transforms import with_ranks
from pdmcar._tails import chi2_tail
from pdmcar._types import Floats
from pdmcar._wording import count

# Past any of these, permutations take long and the closed form is as good.
_MOST_PERMUTED_ROWS = 5000
_MOST_PERMUTED_PAIRS = 6000
_MOST_PERMUTED_CELLS = 150_000
_MOST_PERMUTED_PRODUCTS = 66
# With evidence this strong, ranking a tall table's values cannot change its verdict.
_SETTLED = 1e-12


class PValue(NamedTuple):
    value: float
    calibration: str = "asymptotic"
    basis: str = "chi-squared"
    resampled: Resampled | None = None
    is_bound: bool = False
    strength: float = 0.0  # -log of the search's least rough p-value
    evidence: Evidence | None = None
    scores: Scores | None = None
    inflation: Floats | None = None  # of each score's spread, by rows that are alike


@dataclass
class Calibration:
    calibrator: Calibrator
    n_resamples: int
    rng: Seed
    least_resamples: int = 0
    sizes_matter: bool = False  # whether effect sizes, and not only the verdict, are judged

    def pvalue(self) -> PValue:
        calibrator, method, move = self.calibrator, self.calibrator.method, self.calibrator.move
        if calibrator.calibration == "auto" or method.searches_shapes:
            found = self._moved(move, self._of_features()) if move else self._of_independent_rows()
            assert found.evidence is not None
            return found._replace(evidence=found.evidence.no_smaller_than(found.value))
        if move is None:
            return PValue(self._chi2())
        resampled = resample(
            method, move, n_resamples=self._count, stop_at=self._stop_at, rng=generator(self.rng)
        )
        return _of_resamples(resampled, move)

    def _of_independent_rows(self) -> PValue:
        calibrator, features = self.calibrator, self.calibrator.features
        is_tall = features is None or features.table.n_rows > _MOST_PERMUTED_ROWS
        scores = None
        if calibrator.has_chi2 and (is_tall or self._trusts_chi2):
            scores, found = self._of_moments(is_tall)
            if self._trusts_chi2 and not self._far_out(found.pvalue):
                return PValue(self._chi2(), evidence=found.evidence, scores=scores)
        if scores is None or not is_tall:
            scores = self._of_features()
            found = closed_search(scores)
        closed = PValue(
            found.pvalue,
            "permutation",
            "permutation tails in closed form",
            strength=found.strength,
            evidence=found.evidence,
            scores=scores,
        )
        if is_tall or features is None or features.adjustment or self._is_wide(scores):
            return closed
        move = Permutation(features.table)
        arrays = features.arrays(move)
        if (bound := exact_bound(scores, arrays)) < self._floor:
            return closed._replace(value=bound, basis="exact bound", is_bound=True)
        return self._moved(move, scores, arrays)

    def _moved(self, move: Move, scores: Scores, arrays: Arrays | None = None) -> PValue:
        features = self.calibrator.features
        assert features is not None
        found, resampled, inflation = resampled_search(
            scores,
            arrays or features.arrays(move),
            move,
            count=move.limit(self._count),
            stop_at=self._stop_at,
            rng=generator(self.rng),
            progress=self.calibrator.method.progress,
        )
        return _of_resamples(resampled, move)._replace(
            strength=found.strength, evidence=found.evidence, scores=scores, inflation=inflation
        )

    def _of_features(self) -> Scores:
        assert self.calibrator.features is not None
        return Scores.of_features(self.calibrator.features, self.calibrator.method.progress)

    def _of_moments(self, is_tall: bool) -> tuple[Scores, Found]:
        """The search on the sums that are there, and on ranks where values have long tails."""
        method, table, ranked = (
            self.calibrator.method,
            self.calibrator.table,
            self.calibrator.ranked,
        )
        sample = method.sample
        heavy = sample.heavy_tailed
        scores = Scores.of_sample(sample, heavy, ranked if heavy.any() else None)
        found = closed_search(scores)
        settled = is_tall and found.pvalue < _SETTLED and not self.sizes_matter
        if table is None or settled or not (heavy.any() and method.resamples):
            return scores, found
        chosen = np.isin(np.arange(len(table.owners)), sample.variables[heavy])
        ranked = Moments.of_table(with_ranks(table, chosen), method.progress)
        scores = Scores.of_sample(sample, heavy, ranked)
        return scores, closed_search(scores)

    def _is_wide(self, scores: Scores) -> bool:
        products = scores.plan.place("products")
        return (
            scores.z.size > _MOST_PERMUTED_PAIRS
            or len(scores.z) * self.calibrator.method.sample.n > _MOST_PERMUTED_CELLS
            or products.stop - products.start > _MOST_PERMUTED_PRODUCTS
        )

    def _far_out(self, searched: float) -> bool:
        if not self.calibrator.method.resamples or (chi2 := self._chi2()) < self._floor:
            return False
        return searched < min(FAR_OUT, chi2 / 10)

    def _chi2(self) -> float:
        return float(chi2_tail(*self.calibrator.method.statistic[:2]))

    @property
    def _trusts_chi2(self) -> bool:
        """A method that has nothing but χ² keeps it, reliable or not."""
        return not (self.calibrator.method.resamples and self.calibrator.chi2_doubts)

    @property
    def _count(self) -> int:
        return max(self.n_resamples, self.least_resamples)

    @property
    def _floor(self) -> float:
        return 1 / (self._count + 1)

    @property
    def _stop_at(self) -> int:
        return enough_exceedances(self.n_resamples)


def _of_resamples(resampled: Resampled, move: Move) -> PValue:
    basis = count(resampled.n_resamples, move.noun)
    return PValue(resampled.pvalue, move.calibration, basis, resampled, resampled.unsurpassed)
