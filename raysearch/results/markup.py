"""How the cells of a table are written: as plain text, or in LaTeX. Users' text stays text in both."""

from collections.abc import Sequence

from raysearch.results.latex_text import escaped

DAGGER = "†"


class Math(str):
    r"""A label that is mathematics, in LaTeX's notation and without dollar signs. Any other label is plain text.

    LaTeX tables and plots typeset it. The console and HTML show it as it is written.

    Examples:
        >>> r"$\beta_1$ &" in estimate.to_latex(labels={"quality": raysearch.Math(r"\beta_1")})
        True
    """


class Plain:
    """For the console, DataFrames and HTML."""

    def text(self, text: str) -> str:
        """Words, or a label."""
        return str(text)

    def estimate(self, numbers: Sequence[str]) -> str:
        """One number, or the two ends of a range."""
        return " to ".join(numbers)

    def interval(self, ends: Sequence[str], marks: Sequence[str]) -> str:
        """Its two ends, each with the letters that mark it."""
        marked = (f"{end} ({letters})" if letters else end for end, letters in zip(ends, marks, strict=True))
        return f"[{', '.join(marked)}]"

    def mark(self, letter: str) -> str:
        """One mark, for the key."""
        return letter


class Latex(Plain):
    """For a document that loads no package."""

    def text(self, text: str) -> str:
        """Words, or a label."""
        return f"${text}$" if isinstance(text, Math) else escaped(text)

    def estimate(self, numbers: Sequence[str]) -> str:
        """One number, or the two ends of a range."""
        return " to ".join(f"${_number(number)}$" for number in numbers)

    def interval(self, ends: Sequence[str], marks: Sequence[str]) -> str:
        """Its two ends, each with the letters that mark it."""
        lower, upper = (
            _number(end) + ("{}" + _raised(letters) if letters else "")
            for end, letters in zip(ends, marks, strict=True)
        )
        return rf"$[{lower},\ {upper}]$"

    def mark(self, letter: str) -> str:
        """One mark, for the key."""
        return f"${_raised(letter)}$"


def _number(number: str) -> str:
    digits, _, exponent = number.partition("e")
    power = rf"\times10^{{{int(exponent)}}}" if exponent else ""
    return digits.replace("inf", r"\infty") + power


def _raised(letters: str) -> str:
    letters = letters.replace(DAGGER, r"\dagger")
    return f"^{letters}" if len(letters) == 1 else f"^{{{letters}}}"
