"""Documents as LaTeX, to \\input into a paper. It needs no package."""

import re
import unicodedata

from mlmcuq.report.document import Document, Table
from mlmcuq.report.latex_letters import LETTER, letter

SIGNS = {"±": "pm", "×": "times", "≤": "leq", "≥": "geq", "≈": "approx", "∞": "infty", "√": "surd"}
SIGNS |= {"∇": "nabla", "∂": "partial", "∫": "int", "‖": "|"}


FORMULAS = (
    {sign: f"\\{command}" for sign, command in SIGNS.items()}
    | {raised: f"^{digit}" for digit, raised in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
    | {lowered: f"_{digit}" for digit, lowered in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {"−": "-", "⁻": "^-", "\u02b9": "'"}
)
"""For characters at which pdfLaTeX would stop."""
ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # after \\ they would be its argument
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
    | {"\u02bb": "`", "\u02bc": "'"}
    | {character: f"${formula}$" for character, formula in FORMULAS.items()}
)
LIGATURES = re.compile(r"(?<=-)(?=-)|(?<=[!?`])(?=`)|(?<=')(?=')|(?<=,)(?=,)")


def render(document: Document) -> str:
    return "\n\n".join(_table(part) if isinstance(part, Table) else escape(part) for part in document) + "\n"


def escape(text: str) -> str:
    plain = LIGATURES.sub("{}", unicodedata.normalize("NFC", text).translate(ESCAPES))
    return LETTER.sub(lambda found: letter(found[0]), plain)


def _number(text: str) -> str:
    if found := re.fullmatch(r"(-?[0-9.]+)(?:e([+-][0-9]+))?", text):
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
