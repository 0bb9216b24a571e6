"""TOML as people type it, and the line on which a key stands."""

import re
import tomllib
from typing import Any

from .text import plain

_STRING_OR_COMMENT = re.compile(r'''("""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)''')
_FORTRAN_EXPONENT = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)\.?[dD]([+-]?\d+)\b")


def parse_toml(text: str) -> dict[str, Any]:
    """Also takes Fortran exponents, curly quotes and typographic spaces. Raises TOMLDecodeError."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        pieces = _STRING_OR_COMMENT.split(re.sub("[“”]", '"', text))
        pieces[::2] = [_FORTRAN_EXPONENT.sub(r"\1e\2", plain(piece)) for piece in pieces[::2]]
        return tomllib.loads("".join(pieces))


def parse_value(text: str) -> Any:
    """The value of a --set: TOML if it is, else a string."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def line_of(text: str, key: str) -> int | None:
    """The line that sets a dotted key, or else the nearest table that holds it."""
    lines: dict[str, int] = {}
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[\s*([A-Za-z][\w. -]*?)\s*\]", line):
            table = header[1] + "."
            lines.setdefault(header[1], number)
        elif assignment := re.match(r'\s*"?([\w.-]+)"?\s*=', line):
            lines.setdefault(table + assignment[1], number)
    while key and key not in lines:
        key = key.rpartition(".")[0]
    return lines.get(key)
