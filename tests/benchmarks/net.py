"""Record what one checkout gives on many calls, and list where another differs from it.

    python -m tests.benchmarks.net record before.json --checkout ../released
    python -m tests.benchmarks.net compare before.json --only "design|weights"

Resampled p-values may differ by their Monte Carlo error. The other figures are held to
`TOLERANCES`, or else to six digits.
"""

import argparse
import json
import math
import re
import sys
from collections import Counter
from pathlib import Path

# Relative. These figures rest on fitted models or on approximate tails, which may be refined.
TOLERANCES = {"pvalue": 0.05, "shift_bound": 0.05, "weights": 0.05, "weighted": 0.01}
EXACT = 1e-6


def record(only=""):
    """The outcome of each call whose name matches the pattern."""
    from tests.benchmarks.net_cases import cases, outcome

    found = {}
    for name, make, call in cases():
        if re.search(only, name) and (data := make()) is not None:
            found[name] = outcome(call, data)
    return json.loads(json.dumps(found))


def within_monte_carlo_error(first, n_first, second, n_second):
    """Whether two p-values, from so many resamples each, differ by at most four standard errors.

    A p-value from no resamples has no such error. One resample's worth is allowed for rounding.
    """
    step = sum(1 / n for n in (n_first, n_second) if n)
    p = (first + second) / 2
    return abs(first - second) <= 4 * math.sqrt(p * (1 - p) * step) + step


def _close(old, new, tolerance):
    if not isinstance(old, float) or not isinstance(new, float):
        return old == new
    both_nan = math.isnan(old) and math.isnan(new)
    return both_nan or math.isclose(old, new, rel_tol=tolerance, abs_tol=1e-9)


def _short(value):
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def differences(old, new, tolerances=TOLERANCES):
    """{field: how it differs} for two outcomes of one call. Without `tolerances`, all is exact."""
    if "error" in old or "error" in new:
        before, after = old.get("error", "a result"), new.get("error", "a result")
        return {} if before == after else {"error": f"{before} -> {after}"}
    found = {}
    for field in sorted(old.keys() - {"seconds", "n_resamples"}):
        before, after, tolerance = old[field], new[field], tolerances.get(field, EXACT)
        if field == "pvalue" and tolerances:
            counts = old["n_resamples"], new["n_resamples"]
            if within_monte_carlo_error(before, counts[0], after, counts[1]):
                continue
        if isinstance(before, dict):
            keys = [k for k in before | after if not _close(before.get(k), after.get(k), tolerance)]
            if keys:
                example = (
                    f"{keys[0]}: {_short(before.get(keys[0]))} -> {_short(after.get(keys[0]))}"
                )
                found[field] = f"{len(keys)} of {len(before)}, such as {example}"
        elif isinstance(before, list):
            if before != after:
                lost, gained = set(before) - set(after), set(after) - set(before)
                found[field] = f"lost {sorted(lost)[:3]}, gained {sorted(gained)[:3]}"
        elif not _close(before, after, tolerance):
            found[field] = f"{_short(before)} -> {_short(after)}"
    return found


def report(old, new, fields=""):
    """Print the differences in the fields that match the pattern, and then the times."""
    names = [name for name in new if name in old]
    counts, before, after = Counter(), Counter(), Counter()
    for name in names:
        found = differences(old[name], new[name])
        seconds = old[name]["seconds"], new[name]["seconds"]
        if seconds[1] > 2 * seconds[0] + 0.2:
            found["seconds"] = "{:.2f} -> {:.2f}".format(*seconds)
        for field, text in found.items():
            if re.search(fields, field):
                print(f"{name} | {field}: {text}")
                counts[field] += 1
        group = name.partition(":")[0]
        before[group] += seconds[0]
        after[group] += seconds[1]
    print(f"\nOf {len(names)} calls, these many differ: {dict(counts.most_common())}")
    print("Seconds:", ", ".join(f"{g} {before[g]:.1f} -> {after[g]:.1f}" for g in before))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--checkout", type=Path, help="the folder that holds the pdmcar to run")
    parser.add_argument("--only", default="", help="a pattern for the names of the calls")
    parser.add_argument("--fields", default="", help="a pattern for the fields to compare")
    options = parser.parse_args()
    if options.checkout:
        if not (options.checkout / "pdmcar").is_dir():
            parser.error(f"{options.checkout} holds no folder pdmcar")
        sys.path.insert(0, str(options.checkout.resolve()))
    if options.action == "record":
        options.file.write_text(json.dumps(record(options.only)))
    else:
        report(json.loads(options.file.read_text()), record(options.only), options.fields)


if __name__ == "__main__":
    main()
