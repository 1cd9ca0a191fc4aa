"""The outcome of a check, for method chains and pandera alike: an error, a warning, a log line."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

from pdmcar._calibrate.outcome import SIGNIFICANT
from pdmcar._errors import NotTestableError, one_warning, warn, warn_of
from pdmcar._explain import Tested
from pdmcar._notes import Ignored, Note, NoteKind, amended, kind_of
from pdmcar._options import Checking, Testing
from pdmcar._resolve.resolving import resolve
from pdmcar._result.basis import refusal
from pdmcar._result.formats import p_is
from pdmcar._result.result import MCARError, MCARResult
from pdmcar._result.sentences import INCONCLUSIVE
from pdmcar._result.summary import failure
from pdmcar._steps import run_steps
from pdmcar._table.source import Source
from pdmcar._wording import count

OUT_OF_REACH = NoteKind(
    "alpha-out-of-reach",
    "caution",
    "A check passed, but no p-value that its resamples could give is below alpha.",
    weakens_pass=True,
)
_LOGGER = logging.getLogger("pdmcar")


def run_check(open_source: Callable[[], Source], testing: Testing, checking: Checking) -> None:
    """Raise `MCARError` if the data fail, and follow `on_untestable` if they cannot be tested.

    All that there is to say of the reading and of a weak pass goes into one warning.
    """
    with one_warning():
        try:
            _judge(*run_steps(lambda: resolve(open_source(), testing), checking), checking)
        except NotTestableError as error:
            _LOGGER.info("The MCAR check could not be made. %s", error, extra={"mcar": None})
            if checking.on_untestable == "raise":
                raise
            if checking.on_untestable == "warn":
                warn([f"The MCAR check was skipped. {error}"])


def _judge(result: MCARResult, tested: Tested, checking: Checking) -> None:
    """Raise unless the data pass, and warn if that pass means little."""
    alpha, ignored = checking.alpha, Ignored(result._ignore)
    matters = not checking.min_effect or result._findings.effect_found(alpha) >= checking.min_effect
    if matters and result.pvalue < alpha:
        warn_of(result.notes, ignored)
        _log("failed", result, checking)
        raise MCARError(failure(result, alpha), result)
    if reason := refusal(tested.inference):
        raise NotTestableError(reason)

    notes = list(result.notes)
    if tested.inference.least >= alpha:
        notes.append(_out_of_reach(result, tested.inference.least, alpha))
        unsettled = [note for note in notes if note.code == INCONCLUSIVE]
        if (matters and result.pvalue <= SIGNIFICANT) or unsettled:
            raise NotTestableError(" ".join([notes[-1], *unsettled]))
    notes = [_in_a_pass(note) for note in notes]
    heard = ignored.heard(notes)
    if reasons := [n for n in heard if n.severity == "doubt" or kind_of(n).weakens_pass]:
        warn(["The MCAR check passed, but that means little.", *reasons])
    warn_of(heard)
    _log("passed", replace(result, notes=tuple(notes)), checking)


def _in_a_pass(note: Note) -> Note:
    """What weakens a pass is a caution in a check that passes."""
    is_promoted = note.severity == "info" and kind_of(note).weakens_pass
    return amended(note, severity="caution") if is_promoted else note


def _out_of_reach(result: MCARResult, least: float, alpha: float) -> Note:
    remedy = (
        "Raise alpha, or check a longer series."
        if result.calibration == "shift"
        else "Raise alpha."
    )
    return OUT_OF_REACH(
        f"The p-value is {result.pvalue:.3g}, but the {round(1 / least) - 1:,} "
        f"{result.calibration}s that could be made give no p-value below {least:.3g}, and alpha is "
        f"{alpha:g}, so the check could not have failed. {remedy}"
    )


def _log(outcome: str, result: MCARResult, checking: Checking) -> None:
    if not _LOGGER.isEnabledFor(logging.INFO):
        return
    figures = [p_is(result.pvalue, is_bound=result.pvalue_is_bound), f"alpha = {checking.alpha:g}"]
    if checking.min_effect:
        effect = result._findings.effect_found(checking.alpha)
        figures += [f"effect size {effect:.3f}", f"min_effect = {checking.min_effect:g}"]
    figures.append(count(result.n_obs, "row"))
    if not result.reliable:
        figures.append("unreliable")
    _LOGGER.info(
        "The MCAR check %s: %s.", outcome, ", ".join(figures), extra={"mcar": result.to_dict()}
    )
