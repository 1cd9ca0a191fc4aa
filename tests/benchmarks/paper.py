"""The paper's simulation study

Each figure is the share of tables that χ² rejects at the 5% level, over the paper's ten rates of
missingness from 3% to 30%. The tables have 100 rows, and two complete and three incomplete columns
(2X3Y) unless they say otherwise. Under `mcar` a test should reject 5% of them.

A scale of 40 gives the paper's 2,000 replications for each rate. The author's own rates are in his
[supplement](https://github.com/danijel-g-aleksic/A-Generalization-of-a-U-statistics-based-MCAR-Test),
and are not shipped. They are compared if the environment variable `PDMCAR_PUBLISHED` names a CSV
file of them, with the columns `mechanism`, `distribution`, `n`, `rate`, `little`, `An` and
`An_generalized_2025`. The last is an earlier form of An2, so those rates need not agree.
"""

import itertools
import os
import zlib
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdmcar import simulation
from tests.benchmarks.common import (
    BLUE,
    GREEN,
    ORANGE,
    OUTPUT,
    Figure,
    in_parallel,
    scaled,
    some,
)

RATES = [round(0.03 * k, 2) for k in range(1, 11)]
DISTRIBUTIONS = ("normal", "clayton_exp", "clayton_chi2", "t2")
MECHANISMS = (
    "mcar",
    "mar_1_to_x",
    "mar_rank",
    "masked_mar_1_to_x",
    "masked_mar_rank",
    "mnar_censoring",
)
STYLES = {"An2": (BLUE, "o"), "An": (ORANGE, "s"), "little": (GREEN, "^")}


class Curve(NamedTuple):
    mechanism: str
    distribution: str
    n_complete: int = 2
    n_incomplete: int = 3
    rho: float | None = None


def curves():
    yield from itertools.starmap(Curve, itertools.product(MECHANISMS, DISTRIBUTIONS))
    yield Curve("mcar", "normal_correlated", rho=0.8)
    for mechanism, shape in itertools.product(("mcar", "mar_1_to_x"), ((2, 3), (5, 5), (10, 10))):
        yield Curve(mechanism, "normal_correlated", *shape, rho=0.5)


def simulate(curve, scale):
    """The seed is the curve's own checksum, so it is neither chosen nor shared."""
    methods = [*STYLES, "An1"] if curve.rho == 0.8 else list(STYLES)
    # Little's test takes ten times as long on twenty columns.
    replications = scaled(20 if curve.n_complete == 10 else 50, scale)
    table = simulation.study(
        **curve._asdict(),
        rate=RATES,
        methods=methods,
        n_replications=replications,
        rng=zlib.crc32(repr(tuple(curve)).encode()),
        progress=False,
    )
    return table.assign(runs=replications - table["n_untestable"])


def mean_rates(curve, table):
    section, name = "Independent missingness", f"`{curve.mechanism}`, `{curve.distribution}`"
    if curve.rho is not None:
        section = "Correlated missingness, on normal values with mean 1 and correlation 0.5"
        shape = f"{curve.n_complete}X{curve.n_incomplete}Y"
        name = f"`{curve.mechanism}`, {shape}, `rho` {curve.rho}"
    for method, rows in table.groupby("method", sort=False):
        runs = int(rows["runs"].sum())
        share = (rows["rejection_rate"] * rows["runs"]).sum() / runs
        yield Figure(section, name, method.replace("little", "Little"), share, runs, "%")


def against_published(ours, published, published_runs=2000):
    cell = ["mechanism", "distribution", "n", "rate"]
    theirs = published.rename(columns={"An_generalized_2025": "An2"}).melt(cell, var_name="method")
    for method, cells in ours.merge(theirs, on=[*cell, "method"]).groupby("method"):
        a, b, runs = cells["rejection_rate"], cells["value"], cells["runs"]
        pooled = (a * runs + b * published_runs) / (runs + published_runs)
        error = np.sqrt(pooled * (1 - pooled) * (1 / runs + 1 / published_runs))
        figure = partial(Figure, "Against the published rates", method.replace("little", "Little"))
        yield figure("Cells", len(cells))
        yield figure("Within three standard errors", int(((a - b).abs() <= 3 * error).sum()))
        yield figure("Ours less theirs, on average", (a - b).mean(), int(runs.sum()), "%")


def draw(rows, mechanism):
    """The rejections by the rate of missingness, with a panel for each distribution."""
    from matplotlib.figure import Figure as Picture

    picture = Picture(figsize=(10, 3.1), layout="constrained")
    top = 110 * rows["rejection_rate"].max() if mechanism == "mcar" else 103
    for ax, name in zip(picture.subplots(1, 4, sharey=True), DISTRIBUTIONS, strict=True):
        for method, (colour, marker) in STYLES.items():
            curve = rows[(rows["distribution"] == name) & (rows["method"] == method)]
            x, y = 100 * curve["rate"], 100 * curve["rejection_rate"]
            ax.plot(x, y, color=colour, marker=marker, ms=4, label=method)
        ax.axhline(5, color="0.5", lw=0.8, ls="--", zorder=0)
        ax.set(ylim=(0, top), xlim=(0, 33), xlabel="Missing (%)", title=name)
    picture.supylabel("Rejected at the 5% level (%)", fontsize=10)
    picture.suptitle(f"{mechanism}, 2X3Y, n = 100", x=0.01, ha="left", fontsize=11)
    picture.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    OUTPUT.mkdir(exist_ok=True)
    picture.savefig(OUTPUT / f"{mechanism}_100.png", dpi=100)


def run(scale):
    chosen = some(curves(), scale)
    tables = in_parallel(partial(simulate, scale=scale), chosen, scale)
    for curve, table in zip(chosen, tables, strict=True):
        # The two Clayton copulas differ only in their margins.
        if curve.distribution != "clayton_chi2":
            yield from mean_rates(curve, table)
    independent = pd.concat(tables).query("rho.isna()")
    if path := os.environ.get("PDMCAR_PUBLISHED"):
        yield from against_published(independent, pd.read_csv(path))
    if scale >= 10:  # with fewer replications the curves are mostly noise
        for mechanism, rows in independent.groupby("mechanism"):
            draw(rows, mechanism)
