"""Any text in a form that pdflatex compiles without a package."""

import re
import unicodedata

_TEXT = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "…": r"\ldots{}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    '"': "''",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SIGNS = "times cdot pm leq geq neq approx infty to"
_MATH = {
    character: f"\\{name}"
    for characters, names in (("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK), ("×·±≤≥≠≈∞→", _SIGNS))
    for character, name in zip(characters, names.split(), strict=True)
} | {"−": "-", "²": "^2", "³": "^3"}


def _character(character: str) -> str:
    if character in _MATH:
        return f"${_MATH[character]}$"
    if not character.isprintable():
        return " "
    # LaTeX knows Latin letters with accents by itself; any other character would stop the compiler.
    accented = (
        character < "\u0180" and unicodedata.normalize("NFD", character)[0].isascii() and character not in "ąęįųĄĘĮŲ"
    )
    return _TEXT.get(character, character if accented or character in "ßøØæÆłŁ" else f"U+{ord(character):04X}")


def escaped(text: str) -> str:
    """Two hyphens, as in --out, are kept from joining into a dash."""
    return "{}".join("".join(map(_character, piece)) for piece in re.split(r"(?<=-)(?=-)", text))
