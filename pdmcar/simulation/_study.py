"""A study: scenarios crossed, replicated in batches, and tabulated."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from pdmcar._arguments import Seed, fraction, generator, whole_number
from pdmcar._chunks import chunks
from pdmcar._errors import held_back, warn
from pdmcar._options import Testing
from pdmcar._progress import Progress
from pdmcar._types import Floats
from pdmcar.simulation._scenario import Scenario

T = TypeVar("T")
OneOrMany: TypeAlias = T | Iterable[T]

# Each batch has a seed of its own, so the numbers do not depend on who runs it.
_BATCH = 50

Task = tuple[Scenario, Sequence[Testing], int, np.random.SeedSequence]


def study(
    *,
    mechanism: OneOrMany[str] = "mcar",
    distribution: OneOrMany[str | pd.DataFrame] = "normal",
    n_complete: OneOrMany[int] = 2,
    n_incomplete: OneOrMany[int] = 3,
    n: OneOrMany[int] = 100,
    rate: OneOrMany[float] = 0.15,
    rho: OneOrMany[float | None] = None,
    methods: OneOrMany[str] = ("An2", "An", "little"),
    n_replications: int = 2000,
    alpha: float = 0.05,
    calibration: str = "asymptotic",
    rng: Seed = None,
    workers: int = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How often each method rejects MCAR, in each scenario.

    Each of the first seven arguments is a value or a list, and lists are crossed.

    Parameters
    ----------
    mechanism
        One of ``ampute``'s, or ``"masked_mar_1_to_x"`` or ``"masked_mar_rank"``.
    distribution
        One of `sample`'s, or a DataFrame whose complete rows are drawn with replacement.
    n_complete, n_incomplete, n, rate
        The columns without and with missing values, the rows, and the share that is missing.
    rho
        If given, half the incomplete columns copy the others' missingness by Algorithm 1.
    calibration
        As in ``test``, for An2 and An. The default is the paper's χ², which omnibus lacks.
    workers
        The number of processes. It does not change the numbers.

    Returns
    -------
    One row per scenario and method. ``rejection_rate`` and its ``standard_error`` are over the
    replications that could be tested; ``n_untestable`` counts the others.

    Examples
    --------
    >>> table = study(mechanism="mar_1_to_x", n=300, n_replications=50, rng=0)
    >>> table[["method", "rejection_rate"]].to_numpy().tolist()
    [['An2', 1.0], ['An', 1.0], ['little', 1.0]]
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
    scenarios = [Scenario.checked(*values) for values in itertools.product(*lists)]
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
    done = list(Progress(progress).track(running, "Simulating", len(tasks)))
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
        return Testing(
            test.method, "asymptotic" if mixed and not test.kind.resamples else calibration
        )

    return [calibrated(test) for test in tests]


def _distribution_names(distributions: Sequence[str | pd.DataFrame]) -> list[str]:
    several = sum(not isinstance(item, str) for item in distributions) > 1
    numbers = itertools.count(1)
    return [
        item if isinstance(item, str) else f"frame {next(numbers)}" if several else "frame"
        for item in distributions
    ]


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
    scenario, *arguments = task
    with held_back() as messages:
        pvalues = scenario.pvalues(*arguments)  # type: ignore[arg-type]
    return pvalues, list(dict.fromkeys(messages))
