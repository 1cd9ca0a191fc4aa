"""The old layout, until the views of `bias` are documents (shim)."""

from typing import NamedTuple

from pdmcar._result.document import Block, Bullets, Facts, Summary, Title, section, to_text

__all__ = ["Report", "Summary", "plain"]


class Report(NamedTuple):
    verdict: str
    doubts: list[str]
    facts: list[tuple[str, str]]
    sections: list[tuple[str, list[str]]]

    def blocks(self) -> list[Block]:
        rest = [block for title, items in self.sections for block in section(title, Bullets(items))]
        return [Title(self.verdict), Bullets(self.doubts, warnings=True), Facts(self.facts), *rest]


def plain(report: Report) -> str:
    return str(to_text(report.blocks()))
