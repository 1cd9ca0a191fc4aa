"""Weights and bias

Each case is run through `bias`, and through plain inverse probability weighting (IPW): a
logistic regression of being complete on the main effects of the fully observed columns,
with robust errors that take the weights as known. In a panel it is the pooled regression of staying
on the visit and the previous value, whose probabilities multiply along the visits. The *part left*
is the weighted estimate's distance from that of the whole table, over the complete rows' distance.
Its median is over the runs in which the complete rows are off by more than two standard errors (one
in a panel, whose errors are those of people).

**Real tables.** 800 complete rows are drawn, four times, from each of the real tables that the
weights were not designed on. For a mean, the outcome goes missing with log odds −0.9 + 1.2 × the
standardised rank of its closest correlate. For a slope, that correlate is the predictor, and goes
missing by the outcome's rank. Under *own patterns*, each table's real patterns of missingness are
also laid over the rows at random, so many columns are incomplete, the cause among them. Their true
MCAR has those patterns alone.

**Sampling weights.** The same tables get log-normal weights that follow the outcome's rank, and the
truth is the weighted value of all 800 rows. The Canadian Election Study brings its own weights.

**Real panels.** Eight panels that the weights were not designed on lose about half of their units,
with log odds that rise by 1.2 with the standardised rank of the previous value, or at random. The
estimate is the slope of the outcome on the visit. Where the visits' means lie on a curve, even
dropout at random moves that slope, since it thins out the late visits. So the size of the test is
also given after those means are put on a straight line.

**Real clusters.** In twelve clustered tables each cluster has its own rate of missing values, and
in three runs of ten whole clusters are missing. That is true MCAR.

**Generated designs.** Each has a known truth. A run counts as right if the weighted 95% interval
covers it, or if the result is doubted.
"""

import itertools
import zlib
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

import pdmcar
from tests import planted, structured
from tests.benchmarks.common import Figure, half_of_real_tables, in_parallel, scaled, some
from tests.tables import load
from tests.weights import designs

ROWS = 800
# The unit, the time, the outcome, and the other columns that are kept.
PANELS = {
    "AER/PSID7682": ("id", "year", "wage", ["education", "gender"]),
    "AER/Municipalities": ("municipality", "year", "expenditures", []),
    "AER/Guns": ("state", "year", "violent", []),
    "plm/LaborSupply": ("id", "year", "lnwg", ["age", "kids"]),
    "plm/Crime": ("county", "year", "crmrte", ["region"]),
    "plm/Snmesp": ("firm", "year", "n", []),
    "wooldridge/airfare": ("id", "year", "fare", ["dist"]),
    "wooldridge/mathpnl": ("distid", "year", "math4", []),
}


def generator(*names):
    """The seed is the checksum of the names, so it is not chosen."""
    return np.random.default_rng(zlib.crc32(" ".join(map(str, names)).encode()))


# Plain IPW


def chance_of(is_kept, columns, weights=None):
    x = pd.get_dummies(columns.assign(constant=1), drop_first=True).to_numpy(float)
    x = x[:, np.ptp(x, axis=0) > 0]
    if is_kept.all() or not x.shape[1]:
        return np.full(len(is_kept), is_kept.mean())
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    fit = LogisticRegression(C=1e4, solver="newton-cholesky").fit(x, is_kept, weights)
    return fit.predict_proba(x)[:, 1]


def plain_weights(frame, subset, cluster=None, time=None, sample_weight=None):
    is_complete = frame[subset].notna().all(axis=1)
    start = frame[sample_weight] if sample_weight else pd.Series(1.0, frame.index)
    known = frame.dropna(axis=1).drop(columns=cluster or []).select_dtypes(exclude="datetime")
    if time is None:
        return start * is_complete / chance_of(is_complete, known, start / start.mean())
    previous = frame.groupby(cluster)[subset[0]].shift()
    at_risk, chance = previous.notna(), pd.Series(1.0, frame.index)
    known = known.assign(previous=previous).astype({time: "category"})
    chance[at_risk] = chance_of(is_complete[at_risk], known[at_risk])
    return start * is_complete / chance.groupby(frame[cluster]).cumprod()


def regression(frame, subset, weights, cluster=None, *, logistic=False):
    """The coefficients and their robust standard errors, with the intercept first."""
    kept = np.asarray(weights) > 0
    values, w = frame.loc[kept, subset].to_numpy(float), np.asarray(weights, float)[kept]
    y, x = values[:, 0], np.c_[np.ones(len(w)), values[:, 1:]]
    scale = np.abs(x).max(axis=0)
    x, beta = x / scale, np.zeros(x.shape[1])
    for _ in range(12 if logistic else 1):
        fitted = expit(x @ beta) if logistic else x @ beta
        bread = np.linalg.pinv((x.T * w * (fitted * (1 - fitted) if logistic else 1)) @ x)
        beta = beta + bread @ x.T @ (w * (y - fitted))
    scores = pd.DataFrame(x * (w * (y - (expit(x @ beta) if logistic else x @ beta)))[:, None])
    scores = scores.groupby(frame.loc[kept, cluster].to_numpy()).sum() if cluster else scores
    return beta / scale, np.linalg.norm(scores.to_numpy() @ bread, axis=0) / scale


def record(holed, subset, truth, *, source=np.nan, model="linear", **roles):
    """One run. `truth` is of the whole table, and `source` of the one that it was drawn from.

    Without a truth, only the test of the shift is recorded.
    """
    try:
        result = holed.mcar.bias(subset[0], subset[1:], model=model, **roles)
    except pdmcar.NotTestableError:
        return {"refused": True}
    row = result.table.iloc[-1]
    found = {"refused": False, "reliable": result.reliable, "pvalue": row["pvalue"]}
    if truth is None:
        return found
    weights = plain_weights(holed, subset, **roles)
    fit = regression(holed, subset, weights, roles.get("cluster"), logistic=model == "logistic")
    plain, plain_se = (values[-1] for values in fit)
    error = row["complete"] - truth
    return found | {
        "error": abs(error) / row["se"],
        "left": abs(row["weighted"] - truth) / max(abs(error), 1e-300),
        "plain left": abs(plain - truth) / max(abs(error), 1e-300),
        "covers": abs(row["weighted"] - truth) <= 1.96 * row["se_weighted"],
        "plain covers": abs(plain - truth) <= 1.96 * plain_se,
        "covers source": abs(row["weighted"] - source) <= 1.96 * row["se_weighted"],
        "plain covers source": abs(plain - source) <= 1.96 * plain_se,
    }


def whole_value(frame, subset, sample_weight=None):
    weights = frame[sample_weight] if sample_weight else np.ones(len(frame))
    return regression(frame, subset, weights)[0][-1]


# The cases


class Planted(NamedTuple):
    slope: bool
    cause: bool
    kind: str  # "", "own patterns" or "sampling weights"

    def __str__(self):
        return ", ".join(filter(None, ["A slope" if self.slope else "A mean", self.kind]))


def pairs(frame):
    """Each number that varies enough, with its closest correlate among them."""
    numbers = [c for c in frame if not planted.is_label(frame[c]) and frame[c].nunique() > 2]
    numbers = [c for c in numbers if frame[c].value_counts(normalize=True).iloc[0] < 0.8]
    close = frame[numbers].astype(float).corr("spearman").abs()
    # A copy of the outcome would leave a regression no error.
    close = close.mask(frame[numbers].astype(float).corr().abs() > 0.999)
    return [(c, close[c].idxmax()) for c in numbers if close[c].notna().any()]


def on_table(cases, replications, item):
    """With its own patterns, the table's missing values are laid at random over the drawn rows."""
    (name, frame), records = item, []
    complete, patterns = frame.dropna(), frame.isna().to_numpy()
    every = pairs(complete)
    for case in cases:
        rng, chosen, roles = generator(*case, name), every, {}
        if case.kind == "own patterns" and not case.cause:
            incomplete = set(frame.columns[patterns.any(axis=0)])
            chosen = [pair for pair in every if incomplete.intersection(pair[: 1 + case.slope])]
        for _ in range(replications if chosen else 0):
            y, x = chosen[rng.integers(len(chosen))]
            subset = [y, x] if case.slope else [y]
            whole = complete.iloc[rng.integers(len(complete), size=ROWS)].reset_index(drop=True)
            if case.kind == "sampling weights":
                log_weights = 0.4 * planted.steering(whole[y]) + 0.5 * rng.normal(size=ROWS)
                whole, roles = whole.assign(sw=np.exp(log_weights)), {"sample_weight": "sw"}
            holed = whole
            if case.kind == "own patterns":
                holed = whole.mask(patterns[rng.integers(len(frame), size=ROWS)])
            if case.cause or case.kind != "own patterns":
                lacking, steering = (x, y) if case.slope else (y, x)
                chance = expit(-0.9 + 1.2 * case.cause * planted.steering(whole[steering]))
                holed = holed.assign(**{lacking: holed[lacking].mask(rng.random(ROWS) < chance)})
            truth = source = None
            if case.cause:
                truth, source = whole_value(whole, subset, **roles), whole_value(complete, subset)
            records.append({"case": case, **record(holed, subset, truth, source=source, **roles)})
    return records


def on_election_study(replications):
    """The share against abortion goes missing by the importance of religion."""
    whole = load("carData/CES11").drop(columns=["id", "population"])
    whole["abortion"], rng = 1.0 * (whole["abortion"] == "Yes"), generator("CES11")
    chance = expit(
        whole["importance"].map({"not": -2, "notvery": -1.5, "somewhat": -1, "very": 0.7})
    )
    truth = whole_value(whole, ["abortion"], "weight")
    for _ in range(replications):
        holed = whole.assign(abortion=whole["abortion"].mask(rng.random(len(whole)) < chance))
        yield record(holed, ["abortion"], truth, sample_weight="weight")


def on_panel(replications, item):
    (name, (unit, time, y, others)), records = item, []
    whole = load(name)[[unit, time, y, *others]].dropna().sort_values([unit, time])
    whole = whole.assign(**{time: pd.factorize(whole[time], sort=True)[0]}).reset_index(drop=True)
    ranks = whole.groupby(time)[y].rank(pct=True)
    previous = (np.sqrt(12) * (ranks - 0.5)).groupby(whole[unit]).shift()
    base, truth = logit(1 - 0.55 ** (1 / whole[time].max())), whole_value(whole, [y, time])
    straight = whole[y] - whole.groupby(time)[y].transform("mean") + truth * whole[time]
    for case, values in (("cause", whole[y]), ("random", whole[y]), ("straight", straight)):
        rng, cause = generator(name, case), case == "cause"
        for _ in range(replications):
            leaves = rng.random(len(whole)) < expit(base + 1.2 * cause * previous)
            holed = whole.assign(**{y: values.mask(leaves.groupby(whole[unit]).cummax())})
            found = record(holed, [y, time], truth if cause else None, cluster=unit, time=time)
            records.append({"name": name, "case": case, **found})
    return records


def on_clusters(replications, name):
    frame, cluster = structured.clustered_table(name), structured.CLUSTERED[name][0]
    codes, chosen = pd.factorize(frame[cluster])[0], pairs(frame.drop(columns=cluster))
    records, rng = [], generator(name)
    for slope, _ in itertools.product((False, True), range(replications if chosen else 0)):
        y, x = chosen[rng.integers(len(chosen))]
        own = rng.normal(size=codes.max() + 1)[codes]
        holes = own > 0.6 if rng.random() < 0.3 else rng.random(len(own)) < expit(-1.1 + 1.3 * own)
        subset = [y, x] if slope else [y]
        holed = frame.assign(**{subset[-1]: frame[subset[-1]].mask(holes)})
        found = record(holed, subset, None, cluster=cluster)
        records.append({"slope": slope, **found})
    return records


def on_design(replications, name):
    rng, records = generator(name), []
    for _ in range(replications):
        frame, subset, truth, options = designs.DESIGNS[name](rng)
        records.append({"name": name, **record(frame, subset, truth, **options)})
    return records


# The figures


def gathered(function, items, scale):
    """The runs that were not refused."""
    runs = pd.DataFrame([run for part in in_parallel(function, list(items), scale) for run in part])
    return runs[~runs["refused"]].infer_objects()


def share(section, case, measure, hits, **target):
    return Figure(
        section, str(case), measure, float(hits.astype(float).mean()), len(hits), "%", **target
    )


def part_left(section, case, runs, least_error=2, **target):
    large = runs[runs["error"] > least_error]
    yield Figure(section, str(case), "Part left", large["left"].median(), len(large), "%", **target)
    yield Figure(section, str(case), "Plain IPW", large["plain left"].median(), len(large), "%")


def real_tables(scale, *, held_out=True):
    kinds = "", "own patterns", "sampling weights"
    cases = [Planted(s, c, k) for k in kinds for s in (False, True) for c in (False, True)]
    tables = half_of_real_tables(held_out=held_out, scale=scale)
    runs = gathered(partial(on_table, cases, scaled(4, scale)), tables.items(), scale)
    for case in cases:
        own = runs[[one == case for one in runs["case"]]]
        if not case.cause:
            section = "Real tables under true MCAR: the shift is significant"
            yield share(section, case, "At 5%", own["pvalue"] < 0.05, most=0.07)
            yield share(section, case, "At 1%", own["pvalue"] < 0.01)
            continue
        section, large = "Real tables with a cause: large errors", own[own["error"] > 2]
        yield share(section, case, "Significant at 5%", large["pvalue"] < 0.05)
        yield from part_left(section, case, own, most=0.2)
        section = "Real tables with a cause: the weighted 95% interval covers"
        yield share(section, case, "The 800 rows' value", own["covers"])
        if case.kind != "sampling weights":
            yield share(section, case, "The source table's", own["covers source"])
            yield share(section, case, "The source table's, plain IPW", own["plain covers source"])
    survey = pd.DataFrame(on_election_study(scaled(50, scale, 3)))
    section, case = (
        "Real tables with a cause: large errors",
        "A share, the election study's weights",
    )
    yield share(section, case, "Significant at 5%", survey["pvalue"] < 0.05)
    yield from part_left(section, case, survey, most=0.2)


def real_panels(scale, panels=PANELS):
    runs = gathered(partial(on_panel, scaled(25, scale, 2)), some(panels.items(), scale), scale)
    section = "Real panels with dropout by the previous value"
    for name, own in [*runs.groupby("name"), ("All", runs)]:
        caused = own[own["case"] == "cause"]
        targets = [{"most": 0.15}, {"least": 0.85}, {"most": 0.07}] if name == "All" else [{}] * 3
        yield from part_left(section, name, caused, least_error=1, **targets[0])
        yield share(section, name, "Shift significant", caused["pvalue"] < 0.05, **targets[1])
        for case, measure in (("random", "At random"), ("straight", "The same, straight trend")):
            pvalues = own.loc[own["case"] == case, "pvalue"]
            yield share(section, name, measure, pvalues < 0.05, **targets[2])


def real_clusters(scale):
    runs = gathered(
        partial(on_clusters, scaled(25, scale)), some(structured.CLUSTERED, scale), scale
    )
    section = "Real clusters under true MCAR"
    for slope, own in runs.groupby("slope"):
        case = "A slope" if slope else "A mean"
        yield share(section, case, "Shift significant at 5%", own["pvalue"] < 0.05, most=0.07)
        yield share(section, case, "At 1%", own["pvalue"] < 0.01)
        yield share(section, case, "Doubted", ~own["reliable"])


def generated(scale, names=designs.DESIGNS):
    runs = gathered(partial(on_design, scaled(240, scale)), some(names, scale), scale)
    section = "Generated designs"
    for name, own in runs.groupby("name", sort=False):
        yield share(section, name, "Covers or doubted", own["covers"] | ~own["reliable"], least=0.9)
        yield share(section, name, "Doubted", ~own["reliable"])
        yield share(section, name, "Plain IPW covers", own["plain covers"])


def run(scale):
    for part in (real_tables, real_panels, real_clusters, generated):
        yield from part(scale)
