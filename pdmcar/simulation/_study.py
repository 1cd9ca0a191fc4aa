"""A study: scenarios crossed, replicated in batches, and tabulated."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from pdmcar._arguments import Seed, fraction, generator, whole_number
from pdmcar._errors import held_back, warn
from pdmcar._numerics import chunks
from pdmcar._options import CalibrationName, MethodName, Testing
from pdmcar._progress import Progress
from pdmcar._types import Floats
from pdmcar.simulation._distributions import Distribution
from pdmcar.simulation._scenario import Scenario, StudyMechanism

T = TypeVar("T")
OneOrMany: TypeAlias = T | Iterable[T]

# Each batch has a seed of its own, so the numbers do not depend on who runs it.
_BATCH = 50

Task = tuple[Scenario, Sequence[Testing], int, np.random.SeedSequence]


def study(
    *,
    mechanism: OneOrMany[StudyMechanism] = "mcar",
    distribution: OneOrMany[Distribution | pd.DataFrame] = "normal",
    n_complete: OneOrMany[int] = 2,
    n_incomplete: OneOrMany[int] = 3,
    n: OneOrMany[int] = 100,
    rate: OneOrMany[float] = 0.15,
    rho: OneOrMany[float | None] = None,
    methods: OneOrMany[MethodName] = ("An2", "An", "little"),
    n_replications: int = 2000,
    alpha: float = 0.05,
    calibration: CalibrationName = "asymptotic",
    rng: Seed = None,
    workers: int = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Estimate how often each method rejects MCAR, by simulating tables with missing values.

    Each of the first seven arguments is one value or a list, and the lists are crossed.

    Parameters
    ----------
    mechanism : str or list of str, default "mcar"
        How values go missing: ``"mcar"``, ``"mar_1_to_x"``, ``"mar_rank"``, ``"mnar_censoring"``
        or ``"correlated"``, as in ``ampute``, with the complete columns taking turns as controls.
        In ``"masked_mar_1_to_x"`` and ``"masked_mar_rank"``, the first incomplete column is the
        control, and itself loses values completely at random.
    distribution : str or DataFrame, or a list of them, default "normal"
        One of the names that :func:`sample` takes, or a table whose complete rows are drawn with
        replacement. A table keeps all its columns, and those that had missing values move to the
        end. The last `n_incomplete` get the new missing values, and the first `n_complete`
        numeric ones are the controls.
    n_complete : int or list of int, default 2
        The number of columns without missing values.
    n_incomplete : int or list of int, default 3
        The number of columns with missing values.
    n : int or list of int, default 100
        The number of rows.
    rate : float or list of float, default 0.15
        The share of each incomplete column that is missing.
    rho : float or list of float, optional
        If given, half of the incomplete columns, rounded down, copy the missingness of the others
        with this probability, as in the paper's Algorithm 1.
    methods : str or list of str, default ("An2", "An", "little")
        The tests, which are all run on the same tables: also ``"An1"`` and ``"omnibus"``.
    n_replications : int, default 2000
        The number of tables in each scenario.
    alpha : float, default 0.05
        A p-value of at most this is a rejection.
    calibration : {"asymptotic", "auto", "permutation", "shift"}, default "asymptotic"
        How An2 and An get their p-values. The default is the paper's χ². An1 and Little's test
        keep that, and omnibus, which has no χ² limit, takes ``"auto"`` in its place.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. By default each call draws afresh.
    workers : int, default 1
        The number of processes. It does not change the numbers.
    progress : bool, optional
        Whether to show a bar. By default a terminal or notebook shows one after two seconds.

    Returns
    -------
    DataFrame
        A row for each scenario and method, with the first seven arguments and ``method``.
        ``rejection_rate`` and its ``standard_error`` are over the replications that could be
        tested, and ``n_untestable`` counts the others.

    See Also
    --------
    sample : One complete table from one of the distributions.

    Examples
    --------
    >>> import pdmcar
    >>> table = pdmcar.simulation.study(mechanism="mar_1_to_x", n=300, n_replications=50, rng=0)
    >>> table[["method", "rejection_rate"]]
       method  rejection_rate
    0     An2             1.0
    1      An             1.0
    2  little             1.0
    """
    arguments = {
        "mechanism": mechanism,
        "distribution": distribution,
        "n_complete": n_complete,
        "n_incomplete": n_incomplete,
        "n": n,
        "rate": rate,
        "rho": rho,
    }
    lists = [_listed(name, value) for name, value in arguments.items()]
    scenarios = [Scenario(*values) for values in itertools.product(*lists)]
    tests = _tests(_listed("methods", methods), calibration)
    alpha = fraction("alpha", alpha, ends=False)
    batches = chunks(whole_number("n_replications", n_replications, least=1), _BATCH)

    root = np.random.SeedSequence(generator(rng).integers(2**32, size=4).tolist())
    tasks = [
        (scenario, tests, batch.stop - batch.start, seed)
        for scenario, parent in zip(scenarios, root.spawn(len(scenarios)), strict=True)
        for batch, seed in zip(batches, parent.spawn(len(batches)), strict=True)
    ]
    running = _run_all(tasks, whole_number("workers", workers, least=1))
    done = list(Progress(show=progress).track(running, "Simulating", len(tasks)))
    warn(message for _, messages in done for message in messages)
    pvalues = np.concatenate([p for p, _ in done]).reshape(len(scenarios), -1, len(tests))

    names = _distribution_names(lists[1])
    labels = itertools.product(lists[0], names, *lists[2:], [test.method for test in tests])
    table = pd.DataFrame(list(labels), columns=[*arguments, "method"]).astype({"rho": float})
    tested = (~np.isnan(pvalues)).sum(axis=1).ravel()
    share = (pvalues <= alpha).sum(axis=1).ravel() / np.where(tested, tested, np.nan)
    return table.assign(
        rejection_rate=share,
        standard_error=np.sqrt(share * (1 - share) / np.maximum(tested, 1)),
        n_untestable=n_replications - tested,
    )


def _listed(name: str, value: Any) -> list[Any]:
    many = isinstance(value, Iterable) and not isinstance(value, str | pd.DataFrame)
    values = list(value) if many else [value]
    if not values:
        raise ValueError(f"{name} is an empty list.")
    return values


def _tests(methods: Sequence[str], calibration: str) -> list[Testing]:
    """An1 and Little have only χ², which they keep beside methods that are resampled."""
    tests = [Testing(method) for method in methods]
    mixed = any(test.kind.resamples for test in tests)
    calibration = Testing(calibration=calibration).calibration

    def calibrated(test: Testing) -> Testing:
        if not test.kind.has_limit() and calibration == "asymptotic":
            return test
        if mixed and not test.kind.resamples:
            return Testing(test.method, "asymptotic")
        return Testing(test.method, calibration)

    return [calibrated(test) for test in tests]


def _distribution_names(distributions: Sequence[str | pd.DataFrame]) -> list[str]:
    """A user's table is "frame", with a number if there are several."""
    n_frames = sum(not isinstance(item, str) for item in distributions)
    names = iter(["frame"] if n_frames == 1 else [f"frame {k + 1}" for k in range(n_frames)])
    return [item if isinstance(item, str) else next(names) for item in distributions]


def _run_all(tasks: Sequence[Task], workers: int) -> Iterator[tuple[Floats, list[str]]]:
    if workers == 1:
        yield from map(_run, tasks)
        return
    from concurrent.futures import ProcessPoolExecutor

    pool = ProcessPoolExecutor(min(workers, len(tasks)))
    try:
        yield from pool.map(_run, tasks)
    finally:
        pool.shutdown(cancel_futures=True)


def _run(task: Task) -> tuple[Floats, list[str]]:
    """A batch's p-values, and its warnings, which a worker could not show to the caller."""
    scenario, tests, n_replications, seed = task
    with held_back() as messages:
        pvalues = scenario.pvalues(tests, n_replications, seed)
    return pvalues, list(dict.fromkeys(messages))
