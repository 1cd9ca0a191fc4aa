"""A result as a section of a paper: the method, the missing values, and the findings."""

from __future__ import annotations

import math
from typing import NamedTuple

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._methods import METHODS
from pdmcar._result import sentences
from pdmcar._result.comparison import comparison_table
from pdmcar._result.document import Block, Bullets, Grid, Paragraph, Title, section
from pdmcar._result.formats import first_sentence, p_is, percent
from pdmcar._result.outcome import Outcome
from pdmcar._version import __version__
from pdmcar._wording import count, names


class Reference(NamedTuple):
    """A paper, as it is cited in a sentence and in the list."""

    citation: str
    entry: str


_AN = Reference(
    "Aleksić, 2024",
    "Aleksić, D. G. (2024). A novel test of missing completely at random: U-statistics-based "
    "approach. Statistics. arXiv:2310.19189.",
)
_AN2 = Reference(
    "Aleksić, 2025",
    "Aleksić, D. G. (2025). Testing MCAR via covariances: Extending the U-statistic framework to "
    "partially observed variables. arXiv:2501.05596.",
)
_LITTLE = Reference(
    "Little, 1988",
    "Little, R. J. A. (1988). A test of missing completely at random for multivariate data with "
    "missing values. Journal of the American Statistical Association, 83(404), 1198–1202.",
)
_REFERENCES = {"An": _AN, "An1": _AN2, "An2": _AN2, "omnibus": _AN2, "little": _LITTLE}

_TRANSFORMS = {
    "rank": "Numbers entered as their ranks.",
    "square": "Numbers entered with their squares.",
    "bins": "Numbers entered as their quartiles.",
    "function": "The values were first transformed by a function of our own.",
}
_SEVERAL_TESTS = (
    "Each column's missingness was tested in several ways, and this p-value allows for the number "
    "of those tests."
)


def report(result: Outcome) -> list[Block]:
    """Of each note it has what was seen, and not the remedy, which is Python."""
    reference = _REFERENCES.get(result.method) if result.df else None
    is_rejected = result.pvalue < SIGNIFICANT
    findings = sentences.findings(result, most=None, brief=False) if is_rejected else []
    caveats = result._pressing(result.notes)
    notes = [note for note in result.notes if note not in caveats]
    return [
        Title("Missing data"),
        *section("Methods", Paragraph(" ".join(filter(None, _methods(result))))),
        *section("Caveats", Bullets(list(map(first_sentence, caveats)))),
        *section("Missing values", *_missing(result)),
        *section("Findings", Bullets(findings)),
        *section("Complete and incomplete rows", *_comparison(result)),
        *section("Notes", Bullets(list(map(first_sentence, notes)))),
        *section("Reference", Paragraph(reference.entry if reference else "")),
    ]


def _methods(result: Outcome) -> list[str]:
    software = f"pdmcar {result._version}"
    if result._version != __version__:
        software += f" (with {__version__} for this report)"
    if result.df:
        return [
            _hypothesis(result),
            f"We used {software}, and {_test(result)}.",
            _TRANSFORMS.get(result._findings.transform, ""),
            _pvalue(result),
            _verdict(result),
            _own_statistic(result),
            _effect(result),
        ]
    if result._findings.tested:
        return [
            "Only whole rows were missing, so no values were left to compare within a row.",
            f"We used {software} to test the null hypothesis that {result.null_hypothesis}.",
            _pvalue(result),
            _verdict(result),
        ]
    rows, why = count(result.n_obs, "row"), sentences.verdict(result)
    return [f"We examined {rows} with {software}.", f"No test was run, as {why}."]


def _hypothesis(result: Outcome) -> str:
    rows = sentences.rows(result, most=25)
    text = f"On {rows}, we tested the null hypothesis that {result.null_hypothesis}."
    if len(result.given) > 4:  # the hypothesis names only the first few
        text += f" The given columns were {names(result.given, len(result.given))}."
    return text


def _test(result: Outcome) -> str:
    method, reference = METHODS[result.method], _REFERENCES.get(result.method)
    cited = f" ({reference.citation})" if reference else ""
    if not method.has_limit():
        return f"its {result.method} test, which adds curves and products to the An2 test{cited}"
    test = method.title if result.method == "little" else f"the {result.method} test"
    return f"a procedure that builds on {test}{cited}" if result._findings.tested else test + cited


def _pvalue(result: Outcome) -> str:
    found = result._findings
    if found.tested:
        text = f"The p-value is that of {found.tested} ({result.basis})."
        return f"{text} {_SEVERAL_TESTS}" if found.searched or found.outside else text
    basis = "the chi-squared distribution" if result.basis == "chi-squared" else result.basis
    return f"The statistic was {_figures(result)}, and its p-value came from {basis}."


def _figures(result: Outcome) -> str:
    return f"{sentences.statistic(result)} on {count(result.df, 'degree')} of freedom"


def _verdict(result: Outcome) -> str:
    p = p_is(result.pvalue, is_bound=result.pvalue_is_bound)
    if result.pvalue < SIGNIFICANT:
        verdict = f"The hypothesis was rejected at the 5% level ({p})."
    else:
        verdict = f"The hypothesis was not rejected at the 5% level ({p}), which does not prove it."
    return verdict if result.reliable else f"{verdict} This p-value is unreliable: see the caveats."


def _own_statistic(result: Outcome) -> str:
    """The method's own statistic, where the verdict does not rest on it."""
    if not result._findings.tested or math.isnan(result.pvalue_chi2):
        return ""
    chi2 = f"a chi-squared {p_is(result.pvalue_chi2)}"
    if result._findings.chi2_trusted is False:
        chi2 += ", which is not reliable on these data"
    return f"The test's own statistic was {_figures(result)}, with {chi2}."


def _effect(result: Outcome) -> str:
    adjusted = sentences.adjustment(result)
    return (
        f"The largest absolute correlation with missingness"
        f"{adjusted and f'{adjusted},'} was {result.effect_size:.3f}."
    )


def _missing(result: Outcome) -> list[Block]:
    found = result._findings
    n_rows, missing = result.n_obs, list(zip(found.indicators, found.n_missing, strict=True))
    if found.cost and found.cost.missing:
        n_rows, missing = found.cost.n_rows, list(found.cost.missing)
    if not missing:
        return []
    missing.sort(key=lambda pair: -pair[1])
    rows = [[str(label), f"{n:,}", _share(n / n_rows)] for label, n in missing]
    incomplete = count(len(missing), "incomplete column")
    return [
        Paragraph(f"The data have {count(n_rows, 'row')}, and {incomplete}."),
        Grid(["Column", "Missing", "Share"], rows),
    ]


def _share(share: float) -> str:
    """To a tenth of a percent, and never rounded to none or to all."""
    return f"{share:.1%}" if 0.0005 <= share <= 0.9995 else percent(share)


def _comparison(result: Outcome) -> list[Block]:
    cost = result._findings.cost
    if cost is None or cost.n_complete == cost.n_rows:
        return []
    if not cost.n_complete:
        return [Paragraph(f"None of the {cost.n_rows:,} rows is complete.")]
    share = percent(cost.n_complete / cost.n_rows)
    text = f"Of {count(cost.n_rows, 'row')}, {cost.n_complete:,} ({share}) are complete."
    if moves := sentences.moves(result, most=2):
        text += f" Dropping the others {moves}."
    if not math.isnan(cost.bound):
        text += f" With 95% confidence, dropping them {sentences.bound(result)}."
    if (means := cost.means) is None:
        return [Paragraph(text)]
    groups = means.kept.described(), means.dropped.described()
    sizes = cost.n_complete, cost.n_rows - cost.n_complete
    return [
        Paragraph(text),
        *comparison_table(means.variables, *groups, *sizes, pooled=means.pooled_sd),
    ]
