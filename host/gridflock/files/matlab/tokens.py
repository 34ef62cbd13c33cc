"""Splits MATLAB source into tokens, dropping comments and joining continued lines."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gridflock.model.text import quoted


class MatlabError(Exception):
    """The cause of a refusal. Whoever knows the line fills it in."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str  # number, numbers (a whole row of them), name, text, eof, or the symbol itself
    text: str
    line: int
    spaced: bool  # inside brackets, a space before a token may separate elements


_NUMBER = r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?+|\.\d++)(?:[eEdD][-+]?\d++)?+"
_PLAIN = r"[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+|Inf)"
# Nearly all of a case is rows of plain numbers, which are much quicker to take whole.
_ROW = re.compile(rf"{_PLAIN}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_PLAIN})*+(?=[ \t]*+[;\n%\]])", re.A)
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})(?![\w.](?<!\.)|\.\d)|(?P<name>[A-Za-z]\w*+)"
    r"|(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[-+*/^'=<>&|~!:,;.()\[\]{}\n])",
    re.ASCII,
)
_BLANK = re.compile(r"(?:[ \t\f\v]++|\.\.\.[^\n]*+\n?)++")
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_DECIMAL_COMMA = re.compile(r"\d,\d")
_SPACE_SEPARATED = re.compile(r"[^,\s]\s++[^,\s]")
_OPERANDS = {"number", "name", "text", ")", "]", "}", "'", ".'"}


def tokenize(source: str) -> Iterator[Token]:
    source = _without_block_comments(source) + "\n"
    place, line, previous = 0, 1, "\n"
    brackets: list[str] = []
    while True:
        blank = _BLANK.match(source, place)
        spaced = blank is not None
        if blank:
            line += blank[0].count("\n")
            place = blank.end()
        if place == len(source):
            yield Token("eof", "the end of the file", line, spaced)
            return
        if source[place] in "%#":
            place = source.index("\n", place)
        inside = brackets[-1] if brackets else ""
        starts_row = inside == "[" and previous in ("[", ";", "\n")
        follows_operand = previous in _OPERANDS and not (spaced and inside != "(")
        kind, text = _next(source, place, line, starts_row, follows_operand)
        yield Token(kind, text, line, spaced)
        if kind in ("(", "[", "{"):
            brackets.append(kind)
        elif kind in (")", "]", "}") and brackets:
            brackets.pop()
        place, line, previous = place + len(text), line + (kind == "\n"), kind


def _next(
    source: str, place: int, line: int, starts_row: bool, follows_operand: bool
) -> tuple[str, str]:
    if starts_row and (row := _ROW.match(source, place)):
        if "," in row[0] and _DECIMAL_COMMA.search(row[0]) and _SPACE_SEPARATED.search(row[0]):
            cause = "this row seems to have decimal commas, which MATLAB reads as separators"
            raise MatlabError(f"{cause}: write decimal points", line)
        return "numbers", row[0]
    if source[place] == '"' or (source[place] == "'" and not follows_operand):
        if text := _TEXT.match(source, place):
            return "text", text[0]
        raise MatlabError("a quote is not closed", line)
    if token := _TOKEN.match(source, place):
        return token[0] if token.lastgroup == "symbol" else str(token.lastgroup), token[0]
    word = source[place : place + 40].split()[0:1] or [source[place]]
    raise MatlabError(f"{quoted(word[0])} is not understood", line)


def _without_block_comments(source: str) -> str:
    """Blocks nest. Each is replaced by its line ends, so that line numbers hold."""
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(source):
        if mark[1] == "{":
            if not depth:
                kept.append(source[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("\n" * source.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise MatlabError("this block comment is never closed", source.count("\n", 0, start) + 1)
    return "".join([*kept, source[start:]])
