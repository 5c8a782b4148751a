"""Tables for the terminal."""

from collections.abc import Iterable, Sequence


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, with its figures aligned on the right."""
    body = [[f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row] for row in rows]
    lines = [list(header), *body]
    for at in range(len(header)):
        width = max(len(line[at]) for line in lines)
        figures = all(line[at].strip("-+.,%0123456789einf") == "" for line in lines[1:])
        for line in lines:
            line[at] = line[at].rjust(width) if figures else line[at].ljust(width)
    print("\n".join("  " + "  ".join(line).rstrip() for line in lines))
