"""The verdict of a check, for method chains and pandera alike."""

from pdmcar._calibration.pvalue import PValue
from pdmcar._errors import NotTestableError, warn
from pdmcar._flow.testing import conclude, start_test
from pdmcar._options import Checking, Testing
from pdmcar._result import text
from pdmcar._result.error import MCARError
from pdmcar._result.result import MCARResult
from pdmcar._table.source import Source


def run_check(source: Source, testing: Testing, checking: Checking) -> None:
    """Raise `MCARError` if the data fail, and follow `on_untestable` if they cannot be tested."""
    try:
        _judge(source, testing, checking)
    except NotTestableError as error:
        if checking.on_untestable == "raise":
            raise
        if checking.on_untestable == "warn":
            warn([f"The MCAR check was skipped. {error}"])


def _judge(source: Source, testing: Testing, checking: Checking) -> None:
    result, pvalue = conclude(start_test(source, testing), checking)
    if (
        not checking.min_effect
        or result._findings.effect_found(checking.alpha) >= checking.min_effect
    ):
        _verdict(result, pvalue, checking)
    if result.cluster and not result.reliable:
        raise NotTestableError(result.notes[0])


def _verdict(result: MCARResult, pvalue: PValue, checking: Checking) -> None:
    if result.pvalue < checking.alpha:
        raise MCARError(text.failure(result, checking.alpha), result)
    if pvalue.resampled and pvalue.resampled.unsurpassed:
        # Passing here would make a check that cannot fail.
        raise NotTestableError(
            f"The data are more extreme than all {result.n_resamples:,} {result.calibration}s "
            f"that could be made, but so few give no p-value below {result.pvalue:.3g}, and alpha "
            f"is {checking.alpha:g}. Raise alpha"
            + (", or check a longer series." if result.calibration == "shift" else ".")
        )
