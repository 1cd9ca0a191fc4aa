"""One seed gives one result, whichever vector instructions NumPy uses."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.benchmarks import net

OPTIONAL = np.show_config(mode="dicts").get("SIMD Extensions", {}).get("found", [])
# Every route and design, the options that resample, weights, and real tables full of ties.
SAMPLE = (
    "^(route|design|weights|option: (omnibus|permutation|shift|rank|bins))"
    "|^panel: (nlme/Milk|datasets/ChickWeight)"
    "|^real.*: (MASS/survey|carData/SLID|datasets/airquality|psych/sat.act)$"
)
RERUN = """
import json, sys, numpy
from tests.benchmarks import net
assert not numpy.show_config(mode="dicts").get("SIMD Extensions", {}).get("found")
json.dump(net.record(sys.argv[1]), sys.stdout)
"""


@pytest.mark.skipif(not OPTIONAL, reason="NumPy uses no optional instructions here")
def test_results_are_the_same_without_optional_instructions():
    # Instructions that this process has off already are not among those found, and stay off.
    off = " ".join([os.environ.get("NPY_DISABLE_CPU_FEATURES", ""), *OPTIONAL]).strip()
    output = subprocess.check_output(
        [sys.executable, "-c", RERUN, SAMPLE],
        env=os.environ | {"NPY_DISABLE_CPU_FEATURES": off},
        cwd=Path(__file__).parent.parent,
    )
    without, usual = json.loads(output), net.record(SAMPLE)
    assert len(usual) > 50
    assert [name for name in usual if "error" in usual[name]] == []
    found = {name: net.differences(usual[name], without[name], tolerances={}) for name in usual}
    assert {name: fields for name, fields in found.items() if fields} == {}


def test_the_net_tells_a_change_from_monte_carlo_error():
    old = {"statistic": 3.0, "pvalue": 0.2, "n_resamples": 500, "pairs": {"a, z": 1.0}}
    assert net.differences(old, old | {"pvalue": 0.23}) == {}
    assert list(net.differences(old, old | {"pvalue": 0.23}, tolerances={})) == ["pvalue"]
    changed = old | {"statistic": 3.001, "pvalue": 0.02, "pairs": {"b, z": 1.0}}
    assert list(net.differences(old, changed)) == ["pairs", "pvalue", "statistic"]
    assert list(net.differences(old, {"error": "ValueError"})) == ["error"]
