"""The text and HTML forms that results share."""

import html
from collections.abc import Sequence

Rows = Sequence[Sequence[str]]


def text_table(caption: str, rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n  ".join([caption, *lines])


def html_table(caption: str, rows: Rows) -> str:
    def cells(row: Sequence[str]) -> str:
        label, *values = map(html.escape, row)
        return f"<th>{label}</th>" + "".join(f"<td>{value}</td>" for value in values)

    body = "".join(f"<tr>{cells(row)}</tr>" for row in rows)
    return f"<table><caption>{html.escape(caption)}</caption>{body}</table>"
