"""XYZ files as people save them. Lengths are in ångström."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..job.text import fields, read_text, to_float

HEAVY_HYDROGEN = {"D": 2.01410177812, "T": 3.0160492779}  # amu


class Frame(NamedTuple):
    title: str
    symbols: list[str]  # elements, or D or T
    positions: list[list[float]]
    lines: list[str]  # the atoms' lines, for extended XYZ


def _symbol(word: str, elements: Sequence[str]) -> str | None:
    """Takes O, o, O1, O_a, O(1) and 8."""
    if re.fullmatch(r"[0-9]+(\.0*)?", word):
        number = int(float(word))
        return elements[number] if 0 < number < len(elements) else None
    match = re.fullmatch(r"([A-Za-z]{1,2})([^A-Za-z].*)?", word)
    symbol = match[1].capitalize() if match else None
    return symbol if symbol in (*elements[1:], *HEAVY_HYDROGEN) else None


def _atom(words: list[str], elements: Sequence[str]) -> tuple[str, list[float]]:
    if len(words) < 4:
        raise ValueError("an atom needs an element and three coordinates, parted by spaces")
    if not (symbol := _symbol(words[0], elements)):
        raise ValueError(f"'{words[0]}' is not an element; give its symbol or atomic number")
    return symbol, [to_float(word) for word in words[1:4]]


def _is_atom(text: str, elements: Sequence[str]) -> bool:
    words = fields(text)
    return len(words) >= 4 and bool(_symbol(words[0], elements)) and bool(re.match(r"[+-]?\.?[0-9]|nan|inf", words[1]))


def _count(text: str) -> int | None:
    words = fields(text)
    return int(words[0]) if len(words) == 1 and re.fullmatch("[0-9]+", words[0]) else None


def _frame(path: Path, lines: list[str], start: int, elements: Sequence[str]) -> tuple[Frame, int]:
    """The frame whose count stands at index `start`, and the index of the next one."""
    count, title = _count(lines[start]) or 0, "".join(lines[start + 1 : start + 2])
    end = next((k for k in range(start + 2, len(lines)) if _count(lines[k])), len(lines))
    body = [k for k in range(start + 2, end) if fields(lines[k])]
    if body and not title.strip() and not _is_atom(lines[body[0]], elements) and len(body) > count:
        title = lines[body.pop(0)]
    elif len(body) == count - 1 and _is_atom(title, elements):
        title, body = "", [start + 1, *body]
    frame = Frame(title, [], [], [" ".join(fields(lines[k])) for k in body[:count]])
    for k in body[:count]:
        try:
            symbol, position = _atom(fields(lines[k]), elements)
        except ValueError as error:
            raise InputError(f"{path}, line {k + 1}: {error}") from None
        frame.symbols.append(symbol)
        frame.positions.append(position)
    found = len(frame.symbols) + sum(_is_atom(lines[k], elements) for k in body[count:])
    if found != count:
        raise InputError(f"{path}, line {start + 1}: the count is {count}, but {found} atoms follow; make them agree")
    return frame, end


def read_xyz(path: Path, elements: Sequence[str]) -> list[Frame]:
    """`elements` lists the symbols by atomic number."""
    lines = read_text(path).split("\n")
    start = next((k for k, line in enumerate(lines) if fields(line)), 0)
    if not _count(lines[start]):
        raise InputError(f"{path}, line {start + 1}: an XYZ file starts with the number of atoms; add that line")
    frames = []
    while start < len(lines):
        frame, start = _frame(path, lines, start, elements)
        frames.append(frame)
    return frames
