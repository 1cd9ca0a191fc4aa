"""The result of `bias`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pdmcar._estimates.figures import Figures
from pdmcar._result import bias_text, html, storage, text
from pdmcar._result.bias_outcome import BiasOutcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class BiasResult(BiasOutcome):
    """One analysis on the complete rows, beside the same under weights. It holds no rows.

    Attributes
    ----------
    n_obs, n_complete
        All rows, and those that have the outcome and every predictor.
    reliable
        Whether the weighted estimates, and the test of the difference, can be trusted here.
    notes
        Why ``reliable`` is false and what to do, and what was left out or reread.
    """

    __module__ = "pdmcar"

    def summary(self) -> str:
        """The verdict, the estimates, their sensitivity, the notes and what follows."""
        return text.Summary(text.plain(bias_text.report(self, full=True)))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw both estimates of each term with their 95% intervals; of many, the 30 most moved."""
        from pdmcar._result.plots import bias

        return bias.draw(self, ax)

    def __repr__(self) -> str:
        return text.plain(bias_text.report(self, full=False))

    def _repr_html_(self) -> str:
        return html.render(bias_text.report(self, full=True), self.table.iloc[:0])

    def __getstate__(self) -> dict[str, Any]:
        return {"format": storage.FORMAT, **vars(self), "_figures": tuple(self._figures)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(storage.restored(state), _figures=Figures(*state["_figures"]))
