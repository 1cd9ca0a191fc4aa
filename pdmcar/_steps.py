"""The four steps of a test: resolve, infer, check and hint."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pdmcar._calibrate.inference import infer
from pdmcar._checks import CHECKS
from pdmcar._errors import one_warning, warn_of
from pdmcar._explain import Detail, Tested, explain, result_of
from pdmcar._hints import HINTS
from pdmcar._options import Checking, Testing
from pdmcar._resolve.kinds import tests_of_kinds
from pdmcar._resolve.resolving import Resolved, resolve
from pdmcar._result.result import MCARResult
from pdmcar._table.source import Source


def run_steps(
    resolved: Callable[[], Resolved], checking: Checking | None = None, detail: Detail = "usual"
) -> tuple[MCARResult, Tested]:
    """One test, be it of a whole table, of a group of its rows, or for a check."""
    # Resolve: every guess that may touch a figure, from values alone.
    test = resolved().ready(checking)
    # Infer: it sees no label, and writes no sentence.
    inference = infer(test.problem, tests_of_kinds(test))
    tested = Tested(test, inference, explain(test, inference, checking, detail), checking)
    # Check: a doubt can only lower `reliable`.
    doubts = [note for check in CHECKS for note in check(tested)]
    # Hint: a hint can only add a note.
    hints = [note for hint in HINTS for note in hint(tested)]
    return result_of(tested, doubts, hints), tested


def run_test(source: Source, options: Testing, detail: Detail = "usual") -> MCARResult:
    """The test of a whole table, with one warning for all its cautions."""
    with one_warning():
        result = run_steps(partial(resolve, source, options), detail=detail)[0]
        warn_of(result.notes, source.ignored)
    return result
