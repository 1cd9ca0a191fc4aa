"""Generated studies whose truth is known.

Each function of `DESIGNS` takes a generator, and gives a frame, the analysis's columns with the
outcome first, the true value of the last term, and the options of `bias`.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit


def hidden(values, log_odds, rng):
    return np.where(rng.random(len(values)) < expit(log_odds), np.nan, values)


def follow_up(rng, people=500, visits=5, cause=1.0, skipped=0.0):
    """A whole trial in long form, and the same after dropout by the last score that was seen.

    Scores fall by 0.1 a visit, and by 0.25 under the drug.
    """
    arm, own = rng.integers(2, size=(people, 1)), rng.normal(size=(people, 1))
    noise = rng.normal(size=(people, visits))
    for t in range(1, visits):
        noise[:, t] = 0.6 * noise[:, t - 1] + 0.8 * noise[:, t]
    score = 0.6 * own + 0.8 * noise - (0.1 + 0.15 * arm) * np.arange(visits)
    seen, last, gone = score.copy(), score[:, 0], np.zeros(people, dtype=bool)
    for t in range(1, visits):
        gone |= rng.random(people) < expit(cause * last - 2)
        lost = gone | (rng.random(people) < skipped)
        seen[lost, t], last = np.nan, np.where(lost, last, score[:, t])
    person, visit = np.divmod(np.arange(score.size), visits)
    whole = pd.DataFrame({"person": person, "visit": visit, "arm": arm[person, 0]})
    return whole.assign(score=score.ravel()), whole.assign(score=seen.ravel())


def in_wide_form(long):
    scores = long.pivot(index=["person", "arm"], columns="visit", values="score")
    return scores.add_prefix("score").reset_index("arm").reset_index(drop=True)


def long_dropout(rng, *, skipped=0.0, **roles):
    frame = follow_up(rng, skipped=skipped)[1]
    return frame, ["score", "visit"], -0.175, {"cluster": "person", **roles}


def wide_dropout(rng, skipped=0.0):
    frame = in_wide_form(follow_up(rng, 2000, skipped=skipped)[1])
    return frame, ["score4"], -0.7, {}


def informative_sites(rng, n_sites=40, size=50, cause=1.0):
    """Sites with a higher outcome lose more of it. Without a cause, each has a rate of its own."""
    level, own = rng.normal(size=(2, n_sites)).repeat(size, axis=1)
    frame = pd.DataFrame({"site": np.arange(len(level)) // size, "x": rng.normal(size=len(level))})
    y = 0.6 * level + 0.4 * frame["x"] + rng.normal(size=len(level))
    log_odds = cause * level + np.sqrt(1 - cause**2) * own - 0.8
    return frame.assign(y=hidden(y, log_odds, rng)), ["y"], 0.0, {"cluster": "site"}


def many_weak_causes(rng, n=500, width=30):
    frame = pd.DataFrame(rng.normal(size=(n, width))).add_prefix("x")
    index = frame.to_numpy() @ rng.choice([-1, 1], width) / np.sqrt(width)
    return frame.assign(y=hidden(index + rng.normal(size=n), index - 0.8, rng)), ["y"], 0.0, {}


def outcome_times_exposure(rng, n=1500):
    """A confounder is missing most among the exposed who have the outcome."""
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["confounder", "u", "v"])
    frame["exposed"] = 1.0 * (rng.random(n) < expit(0.7 * frame["confounder"]))
    frame["y"] = 1.0 * (rng.random(n) < expit(0.6 * frame["exposed"] + frame["confounder"] - 0.8))
    frame["confounder"] = hidden(
        frame["confounder"], 1.2 * frame["y"] * frame["exposed"] - 1.2, rng
    )
    return frame, ["y", "confounder", "exposed"], 0.6, {"model": "logistic"}


def rare_outcome(rng, n=1000, share=0.03, predictors=0):
    """No column predicts it, and its missingness follows x0."""
    frame = pd.DataFrame(rng.normal(size=(n, 4))).add_prefix("x")
    frame["y"] = hidden(rng.random(n) < share, frame["x0"] - 0.8, rng)
    if not predictors:
        return frame, ["y"], share, {}
    return frame, ["y", *frame.columns[:predictors][::-1]], 0.0, {"model": "logistic"}


def survey(rng, n=1500):
    """z is standard normal, but it is sampled more where it is high, to a mean of 0.5."""
    z, x = rng.normal(0.5, 1, n), rng.normal(size=n)
    y = hidden(z + x + rng.normal(size=n), 0.8 * x + 0.4 * z - 1, rng)
    frame = pd.DataFrame({"x": x, "y": y, "design": 120 * np.exp(-0.5 * z)})
    return frame, ["y"], 0.0, {"sample_weight": "design"}


DESIGNS = {
    "Dropout in long form": partial(long_dropout, time="visit"),
    "The same with skipped visits": partial(long_dropout, skipped=0.1, time="visit"),
    "The same with cluster, but no time": long_dropout,
    "Dropout in wide form, the last visit named": wide_dropout,
    "The same with skipped visits, wide": partial(wide_dropout, skipped=0.1),
    "40 sites of 50 that lose their high outcomes": informative_sites,
    "400 such sites of 5": partial(informative_sites, n_sites=400, size=5),
    "400 sites of 5 with rates of their own": partial(
        informative_sites, n_sites=400, size=5, cause=0
    ),
    "30 weak causes": many_weak_causes,
    "A confounder missing by outcome × exposure": outcome_times_exposure,
    "A rare outcome": rare_outcome,
    "A rare logistic regression": partial(rare_outcome, share=0.02, predictors=3),
    "Sampling weights": survey,
}
