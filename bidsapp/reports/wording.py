"""Numbers and lists as they stand in a sentence."""

from collections.abc import Sequence


def number(value: float, decimals: int = 3) -> str:
    """Return a value with a true minus sign, which zero never has."""
    return f"{value:z.{decimals}f}".replace("-", "−")


def p_value(p: float) -> str:
    """Return a p that rounding never takes across 0.05."""
    if p < 0.001:
        return "< 0.001"
    if 0.0495 <= p < 0.05:
        return "0.0499" if p > 0.0499 else f"{p:.4f}"
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def counted(count: int, one: str, several: str | None = None) -> str:
    """Return ``no cluster``, ``1 cluster`` or ``2 clusters``."""
    return f"{count or 'no'} {one if count < 2 else several or one + 's'}"


def listed(items: Sequence[str], last: str = " and ") -> str:
    """Return ``a, b and c``."""
    return last.join(filter(None, (", ".join(items[:-1]), *items[-1:])))
