"""The old layout, until the views of `bias` are documents (shim)."""

from pdmcar._result.document import to_html
from pdmcar._result.text import Report


def render(report: Report, per_column: object) -> str:
    return to_html(report.blocks())
