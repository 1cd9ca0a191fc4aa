"""The routes that move rows against the missing values. All go through `resample`."""

from __future__ import annotations

import math
from functools import cached_property

from pdmcar._calibration.arrays import Arrays, standardised
from pdmcar._calibration.form import QuadraticForm
from pdmcar._calibration.moves.move import Move
from pdmcar._calibration.moves.permutation import Permutation
from pdmcar._calibration.moves.shift import Shift
from pdmcar._calibration.resampling import Resampled, resample
from pdmcar._calibration.routes.route import PValue, Route
from pdmcar._calibration.search.resampled import SearchStatistic
from pdmcar._methods.doubts import Doubt
from pdmcar._wording import count


class _Moved(Route):
    @cached_property
    def move(self) -> Move:
        assert self.calibration.table is not None
        return self.calibration.move or Permutation(self.calibration.table)

    def doubts(self) -> list[Doubt]:
        return self.move.doubts() if self.allows_for_structure else super().doubts()

    @property
    def units(self) -> str:
        return self.move.units

    @property
    def _least_of_all(self) -> float:
        """Patterns of missingness with n_k rows each have only n! / Π n_k! arrangements."""
        if not isinstance(self.move, Permutation):
            return 0.0
        counts = self.calibration.method.sample.counts.tolist()
        return math.exp(sum(math.lgamma(k + 1) for k in counts) - math.lgamma(sum(counts) + 1))

    def _counted(self, pvalue: PValue, drawn: Resampled) -> PValue:
        few = self.move.doubts() if self.calibration.is_clustered else []
        return pvalue._replace(
            refusal=" ".join(f"No check is possible, as {d.cause}. {d.remedy}" for d in few),
            value=drawn.pvalue,
            calibration=self.move.calibration,
            basis=count(drawn.n_resamples, self.move.noun),
            n_resamples=drawn.n_resamples,
            least=max(drawn.least, self._least_of_all),
            is_bound=drawn.unsurpassed,
        )


class MovedStatistic(_Moved):
    """The method's own statistic, under the move that `calibration` names."""

    name = "Resampled statistic"

    def applies(self) -> bool:
        return self.calibration.requested != "auto" and self.calibration.method.has_limit()

    def pvalue(self) -> PValue:
        move, sample = self.move, self.calibration.method.paired
        blocks = standardised(move.table, sample)
        arrays = Arrays.of(
            move.table, sample, blocks, len(sample.variables), move.order, move.keeps_empty_rows
        )
        drawn = resample(self._form, move, arrays, self.calibration.draws())
        tested = "the statistic's sum over blocks of variables" * self._form.blockwise
        return self._counted(PValue(drawn.pvalue, tested=tested), drawn)

    def remarks(self) -> list[str]:
        remark = (
            "There are many pairs, so the resampling weighted each variable by its own block of "
            "Omega. The p-value is for that sum of blocks, not for the reported statistic."
        )
        return [remark] * self._form.blockwise

    @cached_property
    def _form(self) -> QuadraticForm:
        # Clusters are exchanged only with their like, so their scores need not average 0.
        return QuadraticForm(self.calibration.method.omega, centred=self.calibration.is_clustered)


class MovedSearch(_Moved):
    """The search, under the move that clusters, a series or a map need, or that was named."""

    name = "Search under a move"

    def applies(self) -> bool:
        return self.calibration.move is not None

    def pvalue(self) -> PValue:
        test = self.calibration
        series = test.requested == "auto" and isinstance(self.move, Shift)
        search = SearchStatistic(test.scores, self.move, series)
        drawn = resample(search, self.move, test.arrays, test.draws())
        found = PValue.of_search(search.found(drawn.pvalue), test.scores)
        return self._counted(found._replace(inflation=search.inflation), drawn)


class PermutedSearch(MovedSearch):
    """The search under permutations of independent rows."""

    name = "Search under permutations"

    def applies(self) -> bool:
        return True
