"""The three routes to a p-value, and the choice among them."""

from __future__ import annotations

from dataclasses import replace
from typing import Final

import numpy as np

from pdmcar._arguments import generator
from pdmcar._calibrate.closed import are_many, closed_search, cluster_doubts, clustered_search
from pdmcar._calibrate.evidence import Found
from pdmcar._calibrate.independent import Permutation, exact_bound, least_pvalue
from pdmcar._calibrate.moves import Arrays, Move, standardised
from pdmcar._calibrate.outcome import Inference
from pdmcar._calibrate.problem import Problem
from pdmcar._calibrate.resampling import (
    Draws,
    QuadraticForm,
    Resampled,
    SearchStatistic,
    resample,
)
from pdmcar._calibrate.scores import Scores
from pdmcar._calibrate.series import Ceilings, Shift, with_changes

MOVES: Final = ("permutation", "shift")  # the calibrations that name a move


def by_route(problem: Problem) -> Inference:
    """χ² if it was asked for or holds. Otherwise resamples, unless there are too many rows."""
    method, requested = problem.method, problem.requested
    if requested == "asymptotic" or not method.resamples:
        return chi_squared(problem)
    if requested in MOVES:
        return resampled_statistic(problem) if method.has_limit() else resampled_search(problem)
    if problem.has_chi2 and not problem.chi2_doubts:
        return chi_squared(problem)
    return searched(problem)


def searched(problem: Problem) -> Inference:
    """The search of each pair and column, in closed form or under the design's move."""
    if problem.requested == "auto" and _needs_closed_form(problem):
        closed = closed_form(problem)
        # What rests on a few of many clusters takes exchanges, if the rows are at hand.
        if not (closed.doubts and problem.clusters is not None):
            return closed
    return resampled_search(problem)


def _needs_closed_form(
    problem: Problem, *, max_cells: int = 150_000, max_pairs: int = 6000, max_products: int = 66
) -> bool:
    """Whether the rows cannot be moved, or that would take seconds.

    A permutation costs about rows × features to draw, and features × indicators to judge. Each
    product has missing values of its own to fill, which costs more still. Below these limits,
    permutations find 5 to 10 points more causes than the closed form does.
    """
    if problem.clusters is not None:
        sizes = np.bincount(problem.clusters).astype(float)
        return are_many(np.array([len(sizes), sizes.sum(), sizes @ sizes]))
    if problem.move is not None:
        return False
    # Permutations would take rows out of their strata, within which the closed form has its tails.
    if problem.is_tall or problem.is_adjusted:
        return True
    z, products = problem.scores.z, problem.scores.families.place("products")
    return (
        z.size > max_pairs
        or len(z) * problem.method.sample.n > max_cells
        or products.stop - products.start > max_products
    )


def _of_search(found: Found, scores: Scores) -> Inference:
    return Inference(
        found.pvalue,
        subject="search",
        tail="closed",
        strength=found.strength,
        evidence=found.evidence,
        scores=scores,
    )


# Route 1: χ²


def chi_squared(problem: Problem) -> Inference:
    """The paper's p-value. Under "auto" the search gives those of the pairs and the columns."""
    inference = Inference(problem.method.pvalue_chi2, doubts=problem.chi2_doubts)
    if problem.requested == "asymptotic":
        return inference
    scores, found = problem.search_of_moments
    return replace(inference, evidence=found.evidence, scores=scores)


# Route 2: resampling


def resampled_search(problem: Problem) -> Inference:
    """The search under the design's move, or an exact bound that no permutation could reach."""
    assert problem.table is not None
    scores, arrays, timeline = problem.scores, problem.arrays, problem.table.timeline
    if problem.move is None and (bound := exact_bound(scores, arrays)) < problem.floor:
        inference = _of_search(closed_search(scores), scores)
        return replace(
            inference, pvalue=bound, tail="bound", is_bound=True, doubts=problem.dependence
        )
    move, draws = problem.move or Permutation(timeline), _draws(problem)
    move.fill(arrays, draws.rng, draws.progress)
    if isinstance(move, Shift) and problem.requested == "auto":
        ceilings = Ceilings(arrays, len(scores.correlation), timeline.width)
        changes, arrays, excess_sd = with_changes(scores, arrays, move, problem.adjustment)
        search = SearchStatistic(changes, len(scores.z), ceilings.stretched, rows_are_alike=True)
    else:
        excess_sd = move.excess_sd(arrays)
        search = SearchStatistic(scores, len(scores.z), rows_are_alike=move.unit != "rows")
    drawn = resample(search, move, arrays, excess_sd, draws)
    inference = replace(_of_search(search.found(drawn.pvalue), scores), inflation=search.inflation)
    return _with_resamples(inference, drawn, move, problem)


def resampled_statistic(problem: Problem) -> Inference:
    """The method's own statistic, under the move that `calibration` names."""
    table, move, sample, draws = problem.table, problem.move, problem.method.paired, _draws(problem)
    assert table is not None
    assert move is not None
    variables, d = standardised(table, sample), len(sample.variables)
    arrays = Arrays.of(table, sample, variables, d, in_order=move.unit != "rows")
    move.fill(arrays, draws.rng, draws.progress)
    # Clusters are exchanged only with their like, so their scores need not average 0.
    form = QuadraticForm(problem.method.omega, arrays, centred=problem.is_clustered)
    drawn = resample(form, move, arrays, move.excess_sd(arrays), draws)
    inference = Inference(drawn.pvalue, subject="blocks" if form.blockwise else "statistic")
    return _with_resamples(inference, drawn, move, problem)


def _draws(problem: Problem) -> Draws:
    rng, progress = generator(problem.rng), problem.method.progress
    return Draws(problem.count, problem.n_resamples, rng, progress)


def _with_resamples(
    inference: Inference, drawn: Resampled, move: Move, problem: Problem
) -> Inference:
    least, doubts = drawn.least, move.doubts()
    if move.unit == "rows":
        least, doubts = max(least, least_pvalue(problem.method.sample.counts)), problem.dependence
    return replace(
        inference,
        tail="resamples",
        unit=move.unit,
        n_resamples=drawn.n_resamples,
        least=least,
        is_bound=drawn.unsurpassed,
        doubts=doubts,
    )


# Route 3: the closed form


def closed_form(problem: Problem) -> Inference:
    """The search with tails from its cumulants under permutation, or from sums by cluster."""
    if problem.is_clustered:
        scores, sums = problem.scores, problem.cluster_sums
        found, inflation = clustered_search(scores, sums)
        return replace(
            _of_search(found, scores),
            tail="robust",
            unit="clusters",
            inflation=inflation,
            doubts=cluster_doubts(scores, sums, found),
        )
    if problem.is_tall and problem.has_chi2:
        scores, found = problem.search_of_moments
    else:
        scores, found = problem.scores, closed_search(problem.scores)
    return replace(_of_search(found, scores), doubts=problem.dependence)
