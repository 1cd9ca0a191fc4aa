"""Plots, which need matplotlib."""

from pdmcar._errors import missing_extra

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise missing_extra("matplotlib", "plot") from error
