"""The paragraph for a methods section: the test that was run, its figures and its source."""

from __future__ import annotations

import math
from typing import NamedTuple

from pdmcar._calibration.routes.route import SEARCH
from pdmcar._findings.findings import SIGNIFICANT
from pdmcar._methods import METHODS
from pdmcar._result.outcome import Outcome
from pdmcar._result.sentences import p_is
from pdmcar._result.text import source
from pdmcar._wording import count, name, names


class Reference(NamedTuple):
    citation: str
    entry: str


_AN = Reference(
    "Aleksić, 2024",
    "Aleksić, D. G. (2024). A novel test of missing completely at random: U-statistics-based "
    "approach. *Statistics*. arXiv:2310.19189.",
)
_AN2 = Reference(
    "Aleksić, 2025",
    "Aleksić, D. G. (2025). Testing MCAR via covariances: Extending the U-statistic framework to "
    "partially observed variables. arXiv:2501.05596.",
)
_LITTLE = Reference(
    "Little, 1988",
    "Little, R. J. A. (1988). A test of missing completely at random for multivariate data with "
    "missing values. *Journal of the American Statistical Association*, 83(404), 1198–1202.",
)
REFERENCES = {"An": _AN, "An1": _AN2, "An2": _AN2, "omnibus": _AN2, "little": _LITTLE}

_SEARCH = (
    " The search tests each column's missingness against the other variables, singly and jointly, "
    "and adjusts the strongest result for the number of these tests."
)
_TRANSFORMS = {
    "rank": "Numbers entered as their ranks.",
    "square": "Numbers entered with their squares.",
    "bins": "Numbers entered as their quartiles.",
    "function": "The values were first transformed by a function of our own.",
}
# Results of formats 0.1 and 0.2 show their transform only in their variables.
_TRANSFORM_OF_KIND = {"rank": "rank", "square": "square", "quartile": "bins"}


def methods(result: Outcome) -> str:
    found = result._findings
    if not result.df and found.tested:
        return f"{_of_empty_rows(result)} {_pvalue(result)} {_verdict(result)}"
    if not result.df:
        why = found.idle or ("no cell is empty" if found.cautions else "nothing is missing")
        return f"No test of the missing values in {count(result.n_obs, 'row')} was run, as {why}."
    sentences = [_test(result), _transform(result), _pvalue(result), _verdict(result)]
    sentences += [_statistic(result), _effect(result)]
    return " ".join(filter(None, sentences))


def _of_empty_rows(result: Outcome) -> str:
    return (
        f"Only whole rows were missing, so no values were left to compare. We used the Python "
        f"package pdmcar to test the null hypothesis that {result.null_hypothesis} against the "
        f"times of those rows."
    )


def _is_of_statistic(result: Outcome) -> bool:
    """Whether the p-value is that of the method's own statistic, and not of a search."""
    return source(result) == result.basis


def _test(result: Outcome) -> str:
    method, reference = METHODS[result.method], REFERENCES.get(result.method)
    cited = f" ({reference.citation})" if reference else ""
    if not method.has_limit():
        test = f"its {result.method} test, which adds curves and products to the An2 test{cited}"
    elif result.method == "little":
        test = f"{method.title}{cited}"
    else:
        test = f"the {result.method} test{cited}"
    if method.has_limit() and not _is_of_statistic(result):
        test = f"a procedure that builds on {test}"
    rows = count(result.n_obs, "row")
    if result.cluster:
        rows += f" in clusters by {names(result.cluster, 25)}"
    if result.time is not None:
        rows += f" ordered by {name(result.time)}"
    # The result's own wording names only the first few given columns.
    given = f" The given columns were {names(result.given, 1000)}." * (len(result.given) > 5)
    return (
        f"On {rows}, we tested the null hypothesis that {result.null_hypothesis}.{given} We used "
        f"the Python package pdmcar, and {test}."
    )


def _transform(result: Outcome) -> str:
    found = result._findings
    kinds = (_TRANSFORM_OF_KIND.get(variable.kind) for variable in found.variables)
    return _TRANSFORMS.get(found.transform or next(filter(None, kinds), ""), "")


def _pvalue(result: Outcome) -> str:
    """In the words of the route itself."""
    if _is_of_statistic(result):
        basis = "the chi-squared distribution" if result.basis == "chi-squared" else result.basis
        return f"The statistic was {_figures(result)}, and its p-value came from {basis}."
    tested = source(result).removesuffix(f": {result.basis}")
    return f"The p-value is that of {tested} ({result.basis})." + _SEARCH * (tested == SEARCH)


def _figures(result: Outcome) -> str:
    return f"{result.statistic:,.2f} on {count(result.df, 'degree')} of freedom"


def _verdict(result: Outcome) -> str:
    p = p_is(result.pvalue, result.pvalue_is_bound)
    if result.pvalue < SIGNIFICANT:
        verdict = f"The hypothesis was rejected at the 5% level ({p})."
    else:
        verdict = f"The hypothesis was not rejected at the 5% level ({p}), which does not prove it."
    return verdict + ("" if result.reliable else " This p-value is unreliable: see the caveats.")


def _statistic(result: Outcome) -> str:
    """The method's own statistic, where the verdict does not rest on it."""
    if _is_of_statistic(result) or math.isnan(result.pvalue_chi2):
        return ""
    doubt = ", which is not reliable on these data" * (result._findings.chi2_trusted is False)
    return (
        f"The test's own statistic was {_figures(result)}, with a chi-squared "
        f"{p_is(result.pvalue_chi2)}{doubt}."
    )


def _effect(result: Outcome) -> str:
    size = result.effect_size
    return f"The largest absolute correlation of a variable with missingness was {size:.2g}."
