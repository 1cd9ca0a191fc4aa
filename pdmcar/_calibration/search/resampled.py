"""The search in the data and in every resample, with Westfall and Young's adjusted p-values."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from pdmcar._calibration.arrays import Arrays
from pdmcar._calibration.moves.move import Move
from pdmcar._calibration.resampling import TIE, Resampled, besag_clifford
from pdmcar._calibration.search.closed import Found
from pdmcar._calibration.search.evidence import Evidence, Shares, by_test, log_tail
from pdmcar._calibration.search.scores import Scores, shrunk_squares, sum_weights
from pdmcar._progress import Progress
from pdmcar._types import Floats

_PILOT = 255
_PILOT_CELLS = 1 << 23


class _Scale:
    """Puts every test on the scale of -log p. Data and resamples pass through it alike.

    It is fitted to a pilot that holds the data and the first resamples.
    """

    def __init__(self, scores: Scores, pilot: Floats, independent: bool) -> None:
        self._families, self._shares = scores.plan.families, Shares(scores)
        self._unit = 1 / np.where(scores.sd > 0, scores.sd, np.inf)
        self._centre, self._gamma = np.zeros(1), scores.gamma
        self.inflation: Floats | None = None
        if not independent:
            # Rows that are alike count as fewer rows, whose sum is wider and further from normal.
            self.inflation = inflation = np.maximum(pilot.std(axis=0) * self._unit, 1.0)
            self._centre = pilot.mean(axis=0)
            self._unit, self._gamma = self._unit / inflation, scores.gamma * inflation
        self._variables = self._families[0].features
        self._weight = sum_weights(self._gamma[self._variables])
        self._across, self._along = _softened(scores.covariance), _softened(scores.indicators)
        z = self.z(pilot)
        roots = self._sum_roots(z, shrunk_squares(z, self._gamma))
        self._mean, self._sd = roots.mean(axis=0), np.maximum(roots.std(axis=0), 1e-9)

    def z(self, sums: Floats) -> Floats:
        return (sums - self._centre) * self._unit

    def __call__(self, sums: Floats) -> tuple[list[Floats], Floats, Floats]:
        """By resample: each family's squares, each column's best strength, the overall best."""
        from scipy.special import log_ndtr  # slow to import

        z, factor = self.z(sums), self._shares.log_factor
        shrunk = shrunk_squares(z, self._gamma)
        squares = [by_test(shrunk[:, f.features], f.df) for f in self._families]
        summed = -log_ndtr((self._mean - self._sum_roots(z, shrunk)) / self._sd)
        best = np.where(self._shares.summed, summed[:, :-1] - factor["columns"], -np.inf)
        for k, tests in enumerate(squares):
            best = np.maximum(best, self.strength(k, tests.max(axis=1)))
        return squares, best, np.maximum(best.max(axis=1), summed[:, -1] - factor["table"])

    def strength(self, k: int, squares: Floats) -> Floats:
        family = self._families[k]
        return -log_tail(squares, family.df) - min(float(self._shares.log_factor[family.name]), 700)

    def _sum_roots(self, z: Floats, shrunk: Floats) -> Floats:
        """Cube roots, which are near normal, of each column's sum of squares and the table's."""
        part = self._variables
        y = self._across @ (np.copysign(np.sqrt(shrunk[:, part]), z[:, part]) * self._weight)
        whole = y @ self._along
        sums = [np.einsum("ruv,ruv->rv", y, y), np.einsum("ruv,ruv->r", whole, whole)]
        roots: Floats = np.cbrt(np.column_stack(sums))
        return roots


def resampled_search(
    scores: Scores,
    arrays: Arrays,
    move: Move,
    *,
    count: int,
    stop_at: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Found, Resampled, Floats | None]:
    """Also how much wider than under permutation each score is spread, if the move is another."""
    move.fill(arrays, rng, progress)
    arrays.likeness = _likeness(arrays)
    batches = move.scores(arrays, count, rng)
    observed = (scores.z * scores.sd).astype(float)[None]
    first = list(_at_least(batches, max(min(_PILOT, _PILOT_CELLS // observed.size), 16)))
    scale = _Scale(scores, np.concatenate([observed, *first]), move.independent)
    own_squares, own_columns, own = scale(observed)

    reached = [np.ones(part.shape[1:]) for part in (*own_squares, own_columns)]
    strengths: list[float] = []

    def statistics() -> Iterator[float]:
        for batch in itertools.chain(first, batches):
            squares, columns, best = scale(batch)
            for total, drawn, seen in zip(
                reached, (*squares, columns), (*own_squares, own_columns), strict=True
            ):
                total += (drawn >= seen - TIE).sum(axis=0)
            strengths.extend(best.tolist())
            yield from best.tolist()

    steps = progress.track(statistics(), "Resampling", count)
    resampled = Resampled(*besag_clifford(float(own[0]), steps, stop_at))
    ordered, total = np.sort(strengths), len(strengths) + 1

    def tests(strength: Floats, count: Floats) -> tuple[Floats, Floats, Floats]:
        return strength, count / total, (total - np.searchsorted(ordered, strength - TIE)) / total

    pairs = [tests(scale.strength(k, part[0]), reached[k]) for k, part in enumerate(own_squares)]
    evidence = Evidence.of_families(scores, pairs, tests(own_columns[0], reached[-1]))
    return Found(resampled.pvalue, float(own[0]), evidence), resampled, scale.inflation


def _at_least(batches: Iterator[Floats], count: int) -> Iterator[Floats]:
    while count > 0 and (batch := next(batches, None)) is not None:
        count -= len(batch)
        yield batch


def _softened(correlation: Floats) -> Floats:
    """(C + I)^-½: halfway to whitening, so that no weak direction takes over a sum."""
    values, vectors = np.linalg.eigh(correlation)
    root: Floats = vectors / np.sqrt(np.maximum(values, 0.0) + 1) @ vectors.T
    return root


def _likeness(arrays: Arrays) -> Floats:
    """The weights of each block's features that correlate most with the other blocks."""
    weights = np.ones(arrays.x.shape[1])
    for b, (_, members) in enumerate(arrays.blocks):
        if len(members) > 1:
            crossed = (arrays.x[:4096, members].T @ arrays.x[:4096])[:, arrays.block != b]
            weights[members] = np.linalg.eigh(crossed @ crossed.T)[1][:, -1]
    return weights
