"""The result of `bias`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from pdmcar._arguments import choice
from pdmcar._result import bias_text, document, formats, storage
from pdmcar._result.bias_figures import Attrition, BiasOutcome, Figures, Means

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # matplotlib is optional, and `typing.get_type_hints` must still work

# Stored as plain tuples, so that a pickle names no private module.
_RECORDS = {"_figures": Figures, "_means": Means, "_attrition": Attrition}


@dataclass(frozen=True, repr=False, eq=False)
class BiasResult(BiasOutcome):
    """One analysis on the complete rows, beside the same under weights.

    It prints its verdict and its table, shows as HTML, pickles, and holds none of the data's rows.

    Attributes
    ----------
    n_obs : int
        All rows, but for those that have no value at all.
    n_complete : int
        The rows that have the outcome and every predictor.
    reliable : bool
        Whether the weighted estimates, and the test of the difference, can be trusted here.
    notes : tuple of Note
        Why ``reliable`` is false and what to do, and what was left out or reread.

    Examples
    --------
    >>> import pdmcar
    >>> result = pdmcar.example_frame().mcar.bias("income", ["age"])
    >>> result.n_obs, result.n_complete, result.reliable
    (500, 412, True)
    """

    __module__ = "pdmcar"

    def summary(self) -> str:
        """Give the verdict, the estimates, their sensitivity, all notes, and what follows.

        Returns
        -------
        str
            Text that shows as itself at a prompt.

        Examples
        --------
        >>> import pdmcar
        >>> "Sensitivity" in pdmcar.example_frame().mcar.bias("income").summary()
        True
        """
        return document.to_text(bias_text.summary(self))

    def report(self) -> str:
        """Write a paper's section on the missing data of this analysis.

        It says who was dropped, compares them with the complete rows, and gives the making of the
        weights, their balance, both estimates with their intervals, and what each assumes.

        Returns
        -------
        str
            Markdown, which a notebook renders.

        Examples
        --------
        >>> import pdmcar
        >>> pdmcar.example_frame().mcar.bias("income").report().splitlines()[0]
        '## Missing data'
        """
        return document.to_markdown(bias_text.report(self))

    def to_dict(self) -> dict[str, Any]:
        """Give the verdict, the figures and the notes, as strict JSON takes them.

        Returns
        -------
        dict
            ``verdict`` is ``"moves"``, ``"bounded"`` or ``"unknown"``, and ``terms`` has the rows
            of `table`. NaN becomes None.

        Examples
        --------
        >>> import pdmcar
        >>> record = pdmcar.example_frame().mcar.bias("income").to_dict()
        >>> record["n_complete"], record["terms"][0]["term"]
        (412, 'mean')
        """
        terms = self.table.assign(pvalue_adjusted=self._figures.adjusted).reset_index()
        record = {
            "verdict": self._figures.verdict if self.reliable else "unknown",
            "reliable": self.reliable,
            "model": self._kind,
            "n_obs": self.n_obs,
            "n_complete": self.n_complete,
            "n_effective": self._n_effective,
            "terms": terms.to_dict("records"),
            "notes": [formats.note_dict(note) for note in self.notes],
            "version": self._version,
        }
        return dict(formats.strict_json(record))

    def plot(
        self, ax: Axes | None = None, *, kind: Literal["estimates", "balance"] = "estimates"
    ) -> Axes:
        """Draw the complete rows beside the weighted ones. This needs the ``plot`` extra.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        kind : {"estimates", "balance"}, default "estimates"
            Both estimates of each term with their 95% intervals, or each variable's two
            standardised differences of `balance`. Of many, the 30 largest are drawn.

        Returns
        -------
        matplotlib.axes.Axes
            What was drawn on.

        Examples
        --------
        >>> import pdmcar
        >>> ax = pdmcar.example_frame().mcar.bias("income").plot(kind="balance")
        >>> ax.get_yticklabels()[0].get_text()
        'age'
        """
        is_balance = choice("kind", kind, ("estimates", "balance")) == "balance"
        from pdmcar._result.plots import bias

        return bias.balance(self, ax) if is_balance else bias.estimates(self, ax)

    def __repr__(self) -> str:
        """Give the verdict and the table."""
        return str(document.to_text(bias_text.printed(self)))

    def _repr_html_(self) -> str:
        return document.to_html(bias_text.summary(self))

    def __getstate__(self) -> dict[str, Any]:
        """Store builtins and arrays only."""
        return storage.stored(vars(self) | {name: tuple(getattr(self, name)) for name in _RECORDS})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open any format. The fields that an earlier one lacks keep their defaults."""
        fields = storage.opened(state)
        records = {
            name: record(*fields[name]) for name, record in _RECORDS.items() if name in fields
        }
        vars(self).update(fields, **records)
