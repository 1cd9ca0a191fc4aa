"""Write down what the installed release offers and computes, for later ones to be held to.

    python -m tests.promises.record [--redo]

It uses public names alone, and writes the files of the installed version. It overwrites them only
with --redo, which is for a version that has not been released yet.
"""

import argparse
import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pdmcar
import pdmcar.dask
import pdmcar.polars

STORED = Path(__file__).parent / "stored"
MEMBERS = ("basis", "null_hypothesis", "pvalue_is_bound", "pvalue_chi2", "shift_bound")


def _tables():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(240, 5)) + rng.normal(size=(40, 5)).repeat(6, axis=0)
    holes = rng.random(x.shape) < [0, 0, 0.1, 0.15, 0.2]
    plain = pd.DataFrame(x, columns=list("abcde")).mask(holes)
    mixed = np.exp(plain).assign(kind=np.array(["u", "v", "w"])[rng.integers(3, size=240)])
    mixed["kind"] = mixed["kind"].mask(rng.random(240) < 0.1)
    visits = plain.assign(id=np.arange(240) // 6, visit=np.arange(240) % 6)
    series = plain.set_axis(pd.date_range("2020", periods=240))
    grid = xr.Dataset({c: (("y", "x"), plain[c].to_numpy().reshape(16, 15)) for c in plain})
    tall = pd.DataFrame(rng.normal(size=(24_000, 3))).mask(rng.random((24_000, 3)) < [0, 0.1, 0.1])
    return plain, mixed, visits, series, grid, tall


def fixed_calls():
    """The calls whose statistic, df and p-value no release may change."""
    plain, mixed, visits, series, grid, tall = _tables()
    calls = {}
    for name, frame in {"plain": plain, "mixed": mixed}.items():
        for method in ("An2", "An", "An1", "little"):
            calls[f"{name}, {method}"] = frame, {"method": method, "calibration": "asymptotic"}
    moved = {"permutation": {"plain": plain, "mixed": mixed, "tall": tall}}
    moved["shift"] = {"series": series, "rows": mixed, "map": grid, "tall": tall}
    for calibration, tables in moved.items():
        for name, data in tables.items():
            for method in ("An2", "An"):
                options = {"method": method, "calibration": calibration, "n_resamples": 199}
                calls[f"{name}, {method}, {calibration}"] = data, options
    for transform in ("rank", "square", "bins"):
        calls[transform] = mixed, {"transform": transform, "calibration": "asymptotic"}
    calls["clusters"] = visits, {"cluster": "id", "calibration": "permutation", "n_resamples": 199}
    calls["omnibus"] = plain, {"method": "omnibus", "calibration": "permutation"}
    return calls


def figures_of(data, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdmcar.MCARWarning)
        result = pdmcar.mcar_test(data, **options)
    return [result.statistic, result.df, result.pvalue]


def figures():
    return {name: figures_of(*call) for name, call in fixed_calls().items()}


def _arguments(member):
    if not callable(member) or (inspect.isclass(member) and "__init__" not in vars(member)):
        return None
    signature = inspect.signature(member.__init__ if inspect.isclass(member) else member)
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in signature.parameters.values()
        if p.name != "self"
    ]


def api():
    found = {name: getattr(pdmcar, name) for name in pdmcar.__all__}
    found |= {f"simulation.{n}": getattr(pdmcar.simulation, n) for n in pdmcar.simulation.__all__}
    found["dask.DaskDataFrameAccessor"] = pdmcar.dask.DaskDataFrameAccessor
    found["polars.PolarsAccessor"] = pdmcar.polars.PolarsAccessor
    for name, kind in list(found.items()):
        if name.endswith(("Accessor", "Result")):
            public = [member for member in dir(kind) if not member.startswith("_")]
            found |= {f"{name}.{member}": getattr(kind, member) for member in public}
    # Users do not make results themselves.
    return {
        name: None if name.endswith("Result") else _arguments(member)
        for name, member in sorted(found.items())
    }


def results():
    """The results go into a pickle, and the figures that this release reads from them to JSON."""
    plain, mixed, visits, series, _, _ = _tables()
    survey = pdmcar.example_frame()
    weekends = series.assign(a=series["a"].mask(series.index.day_of_week >= 5))
    tests = {
        "chi-squared": plain.mcar.test(),
        "search": mixed.mcar.test(),
        "stories": survey.mcar.test(),
        "given": survey.mcar.test(given="age"),
        "visits": visits.mcar.test(cluster="id", time="visit"),
        "calendar": weekends.mcar.test(),
        "omnibus": survey.mcar.test("omnibus"),
        "unreliable": mixed.head(30).mcar.test(calibration="asymptotic"),
        "rule": plain.assign(
            arm=np.arange(240) % 3, a=plain["a"].mask(plain.index % 3 == 1)
        ).mcar.test(),
        "ignored": survey.fillna({"income": -999}).mcar.test(ignore=["suspected-codes"]),
        "nothing missing": plain.dropna().mcar.test(),
    }
    others = {"summary": tests["stories"].summary(), "bias": survey.mcar.bias("income", ["age"])}
    others["error"] = pdmcar.MCARError("The check failed.", tests["stories"])
    others["bias of visits"] = visits.mcar.bias("e ~ a", cluster="id", time="visit")
    _file("results.pickle").write_bytes(pickle.dumps(tests | others))
    return {name: _read(result) for name, result in tests.items()}


def _read(result):
    tables = {"pairs": result.pairs.head(3), "per_column": result.per_column}
    tables |= {"predictors": result.predictors, "auxiliaries": result.auxiliaries}
    return (
        result.to_series().to_dict()
        | {name: getattr(result, name) for name in MEMBERS}
        | {name: table.to_dict("list") for name, table in tables.items()}
        | {"notes": result.notes, "record": result.to_dict()}
    )


def _file(name):
    return STORED / f"{pdmcar.__version__.rpartition('.')[0]}-{name}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--redo", action="store_true", help="overwrite this version's files")
    if not parser.parse_args().redo and _file("api.json").exists():
        parser.error(f"{pdmcar.__version__} is recorded. If it is not released yet, pass --redo.")
    warnings.simplefilter("ignore", pdmcar.MCARWarning)
    for part in (api, figures, results):
        lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in part().items()]
        _file(f"{part.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
