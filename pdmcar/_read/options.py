"""The options that say how a table is read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

from pdmcar._arguments import Selection, as_list, selection, settle, whole_number
from pdmcar._notes import Ignored
from pdmcar._read.declared import checked


class ReadKeywords(TypedDict, total=False):
    """The keywords of every method that reads a table. ``dim`` is for xarray only."""

    columns: Selection
    exclude: Selection
    missing_values: Iterable[Any] | Mapping[Any, Iterable[Any]] | None
    max_levels: int
    dim: Selection
    ignore: str | Iterable[str] | Mapping[str, Selection] | None


@dataclass(frozen=True)
class Reading:
    """How a table is read."""

    columns: Any = None
    exclude: Any = None
    missing_values: Any = None
    max_levels: int = 50
    dim: Any = None
    ignore: Any = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Reading:
        for name in keywords:
            if name not in ReadKeywords.__annotations__:
                raise TypeError(
                    f"Unexpected keyword argument {name!r}. The keywords for reading a table "
                    f"are {', '.join(ReadKeywords.__annotations__)}."
                )
        return cls(**keywords)

    @property
    def mentioned(self) -> list[Any]:
        """The labels that these options name."""
        keys = list(self.missing_values) if isinstance(self.missing_values, Mapping) else []
        return [*as_list(self.columns), *as_list(self.exclude), *keys]

    @property
    def ignored(self) -> Ignored:
        """The notes that `ignore` silences."""
        return Ignored.of(self.ignore)

    def __post_init__(self) -> None:
        if isinstance(self.ignore, Mapping):
            settle(self, "ignore", {k: selection("ignore", v) for k, v in self.ignore.items()})
        elif self.ignore is not None:
            settle(self, "ignore", as_list(self.ignore))
        Ignored.of(self.ignore)
        settle(self, "max_levels", whole_number("max_levels", self.max_levels, least=1))
        for name in ("columns", "exclude", "dim"):
            settle(self, name, selection(name, getattr(self, name)))
        declared = self.missing_values
        if isinstance(declared, Mapping):
            settle(self, "missing_values", {k: checked(as_list(v)) for k, v in declared.items()})
        elif declared is not None:
            settle(self, "missing_values", checked(as_list(declared)))
