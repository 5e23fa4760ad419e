"""The lines and fields of text, the way instruments, scripts and spreadsheets save it."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import IO

from anmf.recordings.arrays import RecordingError

Line = tuple[int, str]
"""Its number from 1, and its text."""

SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])")

_LONGEST_LINE = 1 << 25
_COMMENT = re.compile(r"#|%|//|!")
_PRINTED_ARRAY = re.compile(r"(?:array\(|Complex\w*)?\[[\[ ]*(?=[-+(.\d]|np\.)")
_ARRAY_END = re.compile(r"\][\], ]*(?:dtype=\w+)?\)?$")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": None, "\u200b": None})


def text_encoding(head: bytes) -> str | None:
    """The encoding of a file that starts with `head`, or None if it is not text."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    else:
        encodings = ["utf-8", "utf-16-le", "utf-16-be"]
    for encoding in encodings:
        text = head.decode(encoding, errors="replace")
        mostly_ascii = 2 * len(text.encode("ascii", errors="ignore")) >= len(text)
        legible = mostly_ascii or re.search(r"\n[ \"+-]*[0-9]", text)
        if legible and not re.search(r"[\x00-\x08\x0e-\x19]", text):
            return encoding
    return None


def numbered_lines(text: IO[str]) -> Iterator[Line]:
    for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), start=1):
        if len(line) == _LONGEST_LINE:
            raise RecordingError(f"line {number} is too long: save one sample or one sweep a line")
        yield number, (line if line.isascii() else _plain(line)).strip(" \t\n\x1a")


def _plain(line: str) -> str:
    """Without the wide digits, hard spaces and true minus signs that editors put in."""
    return unicodedata.normalize("NFKC", line).translate(_TYPOGRAPHY)


def without_brackets(lines: Iterator[Line]) -> Iterator[Line]:
    """Each row of an array that Python printed, `[1 2 3]`, as one line even if it was wrapped."""
    for number, line in lines:
        if start := _PRINTED_ARRAY.match(line):
            parts = [line[start.end() :]]
            while "]" not in parts[-1]:
                if (following := next(lines, None)) is None:
                    raise RecordingError(f"the bracket on line {number} is never closed")
                parts.append(following[1])
            row, closed = _ARRAY_END.subn("", " ".join(parts))
            line = row.strip() if closed else line
        yield number, line


def uncommented(line: str) -> str:
    comment = _COMMENT.search(line)
    # A spreadsheet's #N/A or #DIV/0! is a missing sample, which must not pass for a comment.
    if comment is None or SPREADSHEET_ERROR.match(line, comment.start()):
        return line
    return line[: comment.start()].rstrip(' \t"')


def delimiter_of(row: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", row)
    for delimiter in ";|":
        if delimiter in bare:
            return delimiter
    # In "1,5 2,5" the commas are decimal; in "1, 5" and "12:00 h,1.5,2.5" they separate.
    words = bare.split()
    if "," in bare and (len(words) == 1 or any(_has_separating_comma(word) for word in words)):
        return ","
    return "\t" if "\t" in bare else " "


def _has_separating_comma(word: str) -> bool:
    if re.search(r":\d\d(\.\d+)?,\S*\0", word):  # a time of day, then a complex number
        return True
    return word.count(",") > 1 or word.startswith(",") or word.endswith(",")


def fields_of(line: str, delimiter: str) -> list[str]:
    """The values of a row, less the empty ones at its end."""
    if '"' in line:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(None if delimiter == " " else delimiter)
    fields = [field.strip(" \t'") for field in fields]
    if delimiter == "\t":
        return [field for field in fields if field]  # several tabs may line columns up
    while fields and not fields[-1]:
        fields.pop()
    return fields
