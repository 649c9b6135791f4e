"""Helpers for every kernel. Letters are as in `_compiled/common.pxd`."""


def excess(price: int, total: int, count: int) -> int:
    """Negative exactly when these differences mean a lower cost, or the same in fewer batches."""
    return total + price * count - (count < 0)
