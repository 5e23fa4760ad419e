"""Complex numbers as programs print them.

    3-2i   3 - 2j   3.0f0 - 2.0f0im   3 - 2*I   3-j2   -2j   (3-2j)   (3,-2)   ( 3.D0 , -2.D0 )

Each is rewritten as one word, so that its spaces and commas are not taken for separators.
"""

import re

JOINT = "\x00"
"""Stands between the two parts in a rewritten number. No text holds it."""

_HINT = re.compile(r"[ij(]", re.IGNORECASE)


class ComplexNotation:
    def __init__(self, *, decimal_comma: bool) -> None:
        with_point = _magnitude(r"\.")
        size = _magnitude("[.,]") if decimal_comma else with_point
        start, end = r"""(?<![^\s,;|"'])""", r"""(?![^\s,;|"'])"""
        self._pair = re.compile(
            rf"\( *([+-]?{with_point}) *[, ] *([+-]?{with_point}) *\)", re.IGNORECASE
        )
        self._sum = re.compile(
            rf"{start}(?:(?:np\.complex\d+)?(?P<open>\() *)?"
            rf"(?:(?P<real>[+-]?{size}) *(?=[+-]))?(?P<sign>[+-] *-?)?"
            rf"(?:(?P<before>{size})(?: ?\* ?)?(?:im|[ij])|(?(sign)[ij]\*?(?P<after>{size})?|(?!)))"
            rf"(?(open) *\)){end}",
            re.IGNORECASE,
        )

    def rewrite(self, line: str) -> str:
        if not _HINT.search(line):
            return line
        return self._sum.sub(_joined, self._pair.sub(rf"\1{JOINT}\2", line))


def as_printed(text: str) -> str:
    """A rewritten line or field, fit for a message."""
    return re.sub(rf"{JOINT}([+-]?)([\w.+-]*)", lambda m: f"{m[1] or '+'}{m[2]}j", text)


def _magnitude(mark: str) -> str:
    return rf"(?:(?:\d++(?:{mark}\d*+)?|{mark}\d++)(?:[edf][+-]?\d++)?|nan|inf)"


def _joined(number: re.Match[str]) -> str:
    sign = "-" * ((number["sign"] or "").count("-") % 2)
    return f"{number['real'] or 0}{JOINT}{sign}{number['before'] or number['after'] or 1}"
