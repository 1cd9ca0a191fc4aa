"""The hint `_hints/absent.py` has replaced this.  (shim)"""


def absent_rows(*_: object) -> list[str]:
    return []
