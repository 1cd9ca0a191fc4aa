"""The figures and tables of the rerun of the paper's study."""

import numpy as np
from matplotlib import pyplot

from tests.benchmarks.common import BLUE, GREEN, ORANGE, PINK

STYLES = {"An2": (BLUE, "o"), "An": (ORANGE, "s"), "little": (GREEN, "^"), "An1": (PINK, "D")}
CELL = ["mechanism", "distribution", "n", "rate"]
PUBLISHED_REPLICATIONS = 2000


def draw(results, folder):
    """A figure for each mechanism and n, and one for each n of the correlated scenarios."""
    results = results.assign(
        shape=results["n_complete"].astype(str) + "X" + results["n_incomplete"].astype(str) + "Y"
    )
    plain, correlated = results[results["rho"].isna()], results[results["rho"].notna()]
    for (mechanism, n), rows in plain.groupby(["mechanism", "n"]):
        _figure(
            rows, "{distribution}", f"{mechanism}, 2X3Y, n = {n}", folder / f"{mechanism}_{n}.png"
        )
    for n, rows in correlated[correlated["rho"] == 0.5].groupby("n"):
        title = f"normal_correlated, rho = 0.5, n = {n}"
        _figure(rows, "{mechanism}, {shape}", title, folder / f"dimension_{n}.png", 3)
    for n, rows in correlated[correlated["rho"] != 0.5].groupby("n"):
        panel = "{mechanism}, rho = {rho}\n{distribution}"
        _figure(rows, panel, f"2X3Y, n = {n}", folder / f"correlated_{n}.png", 3)


def _figure(rows, panel, title, path, across=4):
    rows = rows.sort_values(
        ["mechanism", "n_complete", "distribution", "rate"], ascending=[False, True, True, True]
    )
    panels = rows.groupby([panel.format(**row) for row in rows.to_dict("records")], sort=False)
    down = -(-len(panels) // across)
    figure, axes = pyplot.subplots(
        down, across, figsize=(10, 0.7 + 2.4 * down), layout="constrained"
    )
    for ax in axes.flat[len(panels) :]:
        ax.set_axis_off()
    lines = {}
    for ax, (name, curves) in zip(axes.flat, panels, strict=False):
        for method, curve in curves.groupby("method"):
            colour, marker = STYLES[method]
            (lines[method],) = ax.plot(
                100 * curve["rate"],
                100 * curve["rejection_rate"],
                color=colour,
                marker=marker,
                ms=4,
            )
        ax.axhline(5, color="0.5", lw=0.8, ls="--", zorder=0)
        top = (
            max(12, 110 * curves["rejection_rate"].max())
            if set(curves["mechanism"]) == {"mcar"}
            else 103
        )
        ax.set(ylim=(0, min(top, 103)), xlim=(0, 33), xlabel="Missing (%)")
        ax.set_title(name, fontsize=10)
    figure.supylabel("Rejected at the 5% level (%)", fontsize=10)
    figure.suptitle(title, x=0.01, ha="left", fontsize=11)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)
    pyplot.close(figure)


def print_claims(results):
    curve = ["mechanism", "distribution", "rho", "n_incomplete", "n"]
    rates = results.fillna({"rho": 0}).pivot(
        index=[*curve, "rate"], columns="method", values="rejection_rate"
    )
    print("\nMean % rejected, over the rates of each curve")
    print((100 * rates.groupby(curve).mean()).round(1).to_string())
    mar = rates.query("mechanism.str.contains('mar_') and rho == 0 and distribution == 'normal'")
    for masked, rows in mar.groupby(mar.index.get_level_values(0).str.startswith("masked")):
        lead = rows["An2"] - rows["little"]
        print(
            f"{'Masked' if masked else 'Plain'} MAR on normal data: An2 is at or above Little in "
            f"{(lead >= 0).sum()} of {len(lead)} cells, by {lead.mean():.1%} on average"
        )
    print(f"Untestable replications: {results['n_untestable'].sum()}")


def print_comparison(results, published):
    ours = results[results["rho"].isna()]
    theirs = published.rename(columns={"An_generalized_2025": "An2"}).melt(CELL, var_name="method")
    cells = ours.merge(theirs, on=[*CELL, "method"])
    a, b, tested = (
        cells["rejection_rate"],
        cells["value"],
        cells["n_replications"] - cells["n_untestable"],
    )
    error = np.sqrt(a * (1 - a) / tested + b * (1 - b) / PUBLISHED_REPLICATIONS)
    cells = cells.assign(gap=a - b, within=(a - b).abs() <= 3 * error)
    print("\nAgainst the published rates. An2 meets an earlier form of the generalised test there.")
    summary = {"cells": ("gap", "size"), "within": ("within", "sum"), "mean_gap": ("gap", "mean")}
    print(cells.groupby("method").agg(**summary).to_string())
    print("\nCells of An and Little beyond three standard errors of the difference")
    far = cells[~cells["within"] & (cells["method"] != "An2")]
    print(far[[*CELL, "method", "rejection_rate", "value"]].to_string(index=False))
