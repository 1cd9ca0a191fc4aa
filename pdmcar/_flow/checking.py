"""The outcome of a check, for method chains and pandera alike."""

from pdmcar._calibration.routes.route import PValue
from pdmcar._errors import NotTestableError, held_back, warn
from pdmcar._findings.findings import SIGNIFICANT
from pdmcar._flow.testing import conclude, start_test
from pdmcar._options import Checking, Testing
from pdmcar._result import text
from pdmcar._result.error import MCARError
from pdmcar._result.result import MCARResult
from pdmcar._table.source import Source


def run_check(source: Source, testing: Testing, checking: Checking) -> None:
    """Raise `MCARError` if the data fail, and follow `on_untestable` if they cannot be tested.

    All that there is to say of the reading and of a weak pass goes into one warning.
    """
    said: list[str] = []
    try:
        with held_back() as said:
            result, tested = conclude(start_test(source, testing), checking)
        reasons = _judge(result, tested.inference, checking)
        if fresh := [reason for reason in reasons if not any(reason in told for told in said)]:
            said.append(" ".join(["The MCAR check passed, but that means little.", *fresh]))
    except NotTestableError as error:
        if checking.on_untestable == "raise":
            raise
        if checking.on_untestable == "warn":
            said.append(f"The MCAR check was skipped. {error}")
    finally:
        warn(said)


def _judge(result: MCARResult, pvalue: PValue, checking: Checking) -> list[str]:
    """Raise unless the data pass, and return the reasons why that pass means little."""
    found, alpha = result._findings, checking.alpha
    matters = not checking.min_effect or found.effect_found(alpha) >= checking.min_effect
    if matters and result.pvalue < alpha:
        raise MCARError(text.failure(result, alpha), result)
    if pvalue.refusal:
        raise NotTestableError(pvalue.refusal)
    reasons = [*result.notes[: found.n_doubts], *found.cautions]
    if pvalue.least >= alpha:
        if (matters and result.pvalue <= SIGNIFICANT) or found.inconclusive:
            why = _out_of_reach(result, pvalue.least, alpha)
            raise NotTestableError(f"{why} {found.inconclusive}".strip())
        reasons.append(_out_of_reach(result, pvalue.least, alpha))
    return reasons


def _out_of_reach(result: MCARResult, least: float, alpha: float) -> str:
    longer = ", or check a longer series" * (result.calibration == "shift")
    return (
        f"The p-value is {result.pvalue:.3g}, but the {round(1 / least) - 1:,} "
        f"{result.calibration}s that could be made give no p-value below {least:.3g}, and alpha is "
        f"{alpha:g}, so the check could not have failed. Raise alpha{longer}."
    )
