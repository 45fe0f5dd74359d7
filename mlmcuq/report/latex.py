"""Documents as LaTeX, to \\input into a paper. It needs no package."""

import re

from mlmcuq.report.tables import Document, Table

ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # after \\ they would be its argument
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
    | {"±": r"$\pm$", "×": r"$\times$", "α": r"$\alpha$", "β": r"$\beta$", "γ": r"$\gamma$"}
    | {"κ": r"$\kappa$", "Δ": r"$\Delta$", "σ": r"$\sigma$", "²": "$^2$"}
)


def render(document: Document) -> str:
    return "\n\n".join(_table(part) if isinstance(part, Table) else escape(part) for part in document) + "\n"


def escape(text: str) -> str:
    return text.translate(ESCAPES)


def _number(text: str) -> str:
    if found := re.fullmatch(r"(-?[\d.]+)(?:e([+-]\d+))?", text):
        return f"${found[1]}" + (rf" \times 10^{{{int(found[2])}}}$" if found[2] else "$")
    return escape(text)


def _table(table: Table) -> str:
    rows = [" & ".join([escape(row[0]), *map(_number, row[1:])]) + r" \\" for row in table.rows]
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{escape(table.title)}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(table.columns) - 1)}}}",
            r"\hline",
            " & ".join(map(escape, table.columns)) + r" \\",
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
        ]
    )
