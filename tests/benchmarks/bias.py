"""How well `bias` finds and removes the error of a mean and of a slope on real tables; its speed.

    python -m tests.benchmarks.bias [--groups planted ...] [--fraction 0.2] [--design]

The tables are the half that the weights were not designed on, unless --design is given. From each,
800 complete rows are drawn. The outcome is one of its numbers, and the predictor is that number's
closest correlate. For a mean the outcome goes missing by the predictor's rank, and for a slope the
predictor goes missing by the outcome's, with log odds -0.9 + 1.2 times the standardised rank.
"""

import argparse
import itertools
import time
import tracemalloc
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import pdmcar
from tests import frames, planted, structured
from tests.benchmarks.common import half_of_real_tables, one_thread

ROWS = 800
REPLICATIONS = 10  # for each table and case
GROUPS = ("planted", "patterns", "clusters", "undeclared", "speed")


def pairs(frame):
    """Each number that varies enough, with its closest correlate among them."""
    numbers = [c for c in frame if not planted.is_label(frame[c]) and frame[c].nunique() > 2]
    numbers = [c for c in numbers if frame[c].value_counts(normalize=True).iloc[0] < 0.8]
    close = frame[numbers].astype(float).corr("spearman").abs()
    # A copy of the outcome would leave a regression no error.
    close = close.mask(frame[numbers].astype(float).corr().abs() > 0.999)
    return [(c, close[c].idxmax()) for c in numbers if close[c].notna().any()]


def estimate(frame, y, x, slope):
    y, x = (frame[c].to_numpy(float) for c in (y, x))
    return np.polyfit(x, y, 1)[0] if slope else y.mean()


def record(holed, whole, population, y, x, slope, **options):
    try:
        result = holed.mcar.bias(y, [x] if slope else [], model="linear", **options)
    except pdmcar.NotTestableError:
        return {"refused": True}
    row, truth = result.table.iloc[-1], estimate(whole, y, x, slope)
    return {
        "refused": False,
        "reliable": result.reliable,
        "pvalue": row["pvalue"],
        "error": (row["complete"] - truth) / row["se"],
        "left": (row["weighted"] - truth) / row["se"],
        "covers": abs(row["weighted"] - truth) <= 1.96 * row["se_weighted"],
        "covers_source": abs(row["weighted"] - estimate(population, y, x, slope))
        <= 1.96 * row["se_weighted"],
    }


def on_table(frame, chosen, rng, replications, slope, cause, own_patterns):
    """With its own patterns, the table's missing values are laid at random over the drawn rows."""
    complete, patterns = frame.dropna(), frame.isna().to_numpy()
    if own_patterns and not cause:
        incomplete = set(frame.columns[patterns.any(axis=0)])
        chosen = [pair for pair in chosen if incomplete.intersection(pair[: 1 + slope])]
    for _ in range(replications if chosen else 0):
        y, x = chosen[rng.integers(len(chosen))]
        holed = whole = complete.iloc[rng.integers(len(complete), size=ROWS)].reset_index(drop=True)
        if own_patterns:
            holed = whole.mask(patterns[rng.integers(len(frame), size=ROWS)])
        if cause or not own_patterns:
            lacking, steering = (x, y) if slope else (y, x)
            chance = expit(-0.9 + 1.2 * cause * planted.steering(whole[steering]))
            holed = holed.assign(**{lacking: holed[lacking].mask(rng.random(ROWS) < chance)})
        yield record(holed, whole, complete, y, x, slope)


def on_clusters(name, rng, replications, slope, declared):
    """Each cluster has its own rate, and in three runs of ten whole clusters are missing."""
    frame, cluster = structured.clustered_table(name), structured.CLUSTERED[name][0]
    codes, chosen = pd.factorize(frame[cluster])[0], pairs(frame.drop(columns=cluster))
    for _ in range(replications if chosen else 0):
        y, x = chosen[rng.integers(len(chosen))]
        own = rng.normal(size=codes.max() + 1)[codes]
        holes = own > 0.6 if rng.random() < 0.3 else rng.random(len(own)) < expit(-1.1 + 1.3 * own)
        lacking = x if slope else y
        holed = frame.assign(**{lacking: frame[lacking].mask(holes)})
        yield record(holed, frame, frame, y, x, slope, cluster=cluster if declared else None)


def summary(records, cause):
    runs = pd.DataFrame(records)
    figures = {"runs": len(runs), "tables": runs["name"].nunique()}
    figures["refused"] = runs["refused"].mean()
    runs = runs[~runs["refused"]].infer_objects()
    figures["reliable"] = runs["reliable"].mean()
    counted = runs[runs["error"].abs() > 2] if cause else runs
    figures |= {f"at {level:.0%}": (counted["pvalue"] < level).mean() for level in (0.05, 0.01)}
    figures["reliably"] = ((counted["pvalue"] < 0.05) & counted["reliable"]).mean()
    if cause:
        figures["large errors"] = len(counted)
        figures["part left"] = (counted["left"] / counted["error"]).abs().median()
    return figures | runs[["covers", "covers_source"]].mean().to_dict()


def measured(case, makers, cause, fraction):
    """The seed is the checksum of the names, so it is not chosen."""
    records = [
        {"name": name, **found}
        for name, make in makers.items()
        for found in make(
            np.random.default_rng(zlib.crc32(f"{case}{name}".encode())),
            max(round(REPLICATIONS * fraction), 1),
        )
    ]
    return summary(records, cause)


def accuracy(groups, tables, fraction):
    chosen = {name: pairs(table.dropna()) for name, table in tables.items()}
    for group, term in itertools.product(groups, ("mean", "slope")):
        slope = term == "slope"
        if group in ("clusters", "undeclared"):
            options = {"slope": slope, "declared": group == "clusters"}
            makers = {name: partial(on_clusters, name, **options) for name in structured.CLUSTERED}
            case = f"{term}, {group}, MCAR"
            yield case, measured(case, makers, False, 5 * fraction)
        for cause in (False, True) if group in ("planted", "patterns") else ():
            options = {"slope": slope, "cause": cause, "own_patterns": group == "patterns"}
            makers = {k: partial(on_table, tables[k], chosen[k], **options) for k in tables}
            case = f"{term}, {group}, {'a cause' if cause else 'MCAR'}"
            yield case, measured(case, makers, cause, fraction)


def seconds(call):
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def calls(frame):
    return {
        "weights": frame.mcar.weights,
        "mean": partial(frame.mcar.bias, "x9"),
        "regression on 9": partial(frame.mcar.bias, "x9", list(frame.columns[:9])),
    }


def speed():
    """A million rows of ten numbers, of which the incomplete ones each lack a tenth."""
    for incomplete, cause in ((1, False), (5, False), (10, False), (5, True)):
        frame = frames.normal(1_000_000, 10, 0 if cause else incomplete, correlation=0.3)
        rng = np.random.default_rng(0)
        for j in range(incomplete if cause else 0):
            holes = rng.random(len(frame)) < expit(-2.5 + frame[f"x{j}"])
            frame[f"x{9 - j}"] = frame[f"x{9 - j}"].mask(holes)
        unit = seconds(frame.cov)
        ratios = {name: round(seconds(call) / unit, 1) for name, call in calls(frame).items()}
        print(f"{incomplete} incomplete, cause {cause}: cov() {unit:.2f} s; times that:", ratios)
    for n in (250_000, 1_000_000):
        peaks = {}
        for name, call in calls(frames.normal(n, 10, 5)).items():
            tracemalloc.start()
            call()
            peaks[name] = round(tracemalloc.get_traced_memory()[1] / n)
            tracemalloc.stop()
        print(f"{n:,} rows, peak bytes for each:", peaks)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument("--fraction", type=float, default=1.0, help="of the replications")
    parser.add_argument("--design", action="store_true")
    options = parser.parse_args()
    one_thread()
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    tables = {}
    if {"planted", "patterns"} & set(options.groups):
        tables = half_of_real_tables(held_out=not options.design)
    for case, figures in accuracy(options.groups, tables, options.fraction):
        told = ", ".join(f"{name} {round(value, 3)}" for name, value in figures.items())
        print(f"{case}: {told}", flush=True)
    if "speed" in options.groups:
        speed()


if __name__ == "__main__":
    main()
