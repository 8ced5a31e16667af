"""Text for the terminal. It is printed plain, so nothing in a user's names is markup."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out so that the terminal ignores them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The indented lines of a table."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in cells]
