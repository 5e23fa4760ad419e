"""Output on a console whose code page lacks some of the signs that are printed."""

import codecs
import io
import sys

_HANDLER = "anmf_spell_out"
_SPELLINGS = {
    "×": "x",
    "±": "+-",
    "−": "-",
    "–": "-",
    "°": "deg",
    "µ": "u",
    "ρ": "rho",
    "…": "...",
    "≥": ">=",
    "≤": "<=",
}


def spell_out_unencodable() -> None:
    """Any other character is written as its escape, so that printing never fails."""
    codecs.register_error(_HANDLER, _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    return _SPELLINGS.get(sign) or ascii(sign)[1:-1], error.start + 1
