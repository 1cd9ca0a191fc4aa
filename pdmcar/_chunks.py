from pdmcar._numerics import Groups, chunks  # (shim)
from pdmcar._types import Ints

__all__ = ["chunks", "rows_by_code"]


def rows_by_code(codes: Ints) -> list[Ints]:  # (shim)
    return Groups(codes).rows()
