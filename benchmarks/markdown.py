"""A benchmark's result as a section of docs/benchmarks.md."""

import textwrap


def section(title, method, header, rows, *notes) -> str:
    table = "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])
    return "\n\n".join([f"## {title}", textwrap.fill(method, 118), table, *(textwrap.fill(n, 118) for n in notes)])
