"""Builds a syntax tree from tokens. Nothing is evaluated here."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gridflock.files.limits import MAX_NESTING
from gridflock.files.matlab.tokens import MatlabError, Token, tokenize
from gridflock.model.text import quoted


class Node(NamedTuple):
    """Chains such as `a + b + c` and `a.b(c)` are flat, so a long one is not a deep one."""

    kind: str
    line: int
    text: str = ""
    parts: tuple["Node", ...] = ()


# From the loosest binding to the tightest.
_LEVELS = (
    {"||"}, {"&&"}, {"|"}, {"&"}, {"==", "~=", "!=", "<", "<=", ">", ">="}, {":"},
    {"+", "-"}, {"*", "/", ".*", "./"},
)  # fmt: skip
_LEVEL_OF = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_SIGNS = ("+", "-", "~", "!")
_ENDS = (";", ",", "\n", "eof")
_BLOCK_ENDS = {"end", "endif", "endfunction", "else", "elseif", "function"}
_REFUSED = {"for", "parfor", "while", "do", "switch", "try", "global", "persistent"}
_COMMANDS = {"clc", "close", "format", "clear", "warning"}


class Parser:
    def __init__(self, source: str) -> None:
        self._tokens = tokenize(source)
        self._token = next(self._tokens)
        self._after = next(self._tokens, self._token)
        self._inside = [""]

    def program(self) -> tuple[list[str], tuple[Node, ...]]:
        """The names that its function returns, of which a script has none, and the statements."""
        self._skip_ends()
        outputs = self._header() if self._word() == "function" else []
        statements = self._block()
        if outputs and self._word() in ("end", "endfunction"):
            self._take()
            self._skip_ends()
        # Later functions only run if called, and then the call is refused.
        if self._token.kind != "eof" and self._word() != "function":
            raise self._unexpected()
        return outputs, statements

    def _header(self) -> list[str]:
        line, outputs = self._take().line, []
        while self._token.kind in ("name", "[", "]", ","):
            if (token := self._take()).kind == "name":
                outputs.append(token.text)
        if not self._accept("=") or not outputs:
            raise MatlabError("a case's function must return it: `function mpc = name`", line)
        while self._token.kind not in (";", "\n", "eof"):
            self._take()
        return outputs

    def _block(self) -> tuple[Node, ...]:
        statements = []
        self._skip_ends()
        while self._token.kind != "eof" and self._word() not in _BLOCK_ENDS:
            statements.append(self._statement())
            if self._token.kind not in _ENDS:
                raise self._unexpected()
            self._skip_ends()
        return tuple(statements)

    def _statement(self) -> Node:
        line, word = self._token.line, self._word()
        if word in _REFUSED:
            cause = f"`{word}` is not supported: write the case out with MATPOWER's savecase"
            raise MatlabError(cause, line)
        if word == "if":
            return self._conditional()
        if word in _COMMANDS and self._after.kind in ("name", *_ENDS):
            words = []
            while self._token.kind == "name":
                words.append(Node("name", line, self._take().text))
            return Node("command", line, word, tuple(words[1:]))
        left = self._expression()
        if self._accept("="):
            return Node("assign", line, parts=(left, self._expression()))
        return Node("call", line, parts=(left,))

    def _conditional(self) -> Node:
        """Its parts alternate between a condition and the block that it guards."""
        line = self._token.line
        parts: list[Node] = []
        with self._nested(""):
            while self._word() in (("elseif", "else") if parts else ("if",)):
                always = self._take().text == "else"
                parts.append(Node("number", line, "1") if always else self._expression())
                parts.append(Node("block", line, parts=self._block()))
        if self._word() not in ("end", "endif"):
            raise MatlabError("this `if` has no `end`", line)
        self._take()
        return Node("if", line, parts=tuple(parts))

    def _expression(self, loosest: int = 0) -> Node:
        left = self._signed(powers=True)
        while (level := self._operator_level()) >= loosest:
            parts = [left]
            while self._operator_level() == level:
                symbol = self._take()
                operand = self._expression(level + 1)
                parts.append(Node("operator", symbol.line, symbol.text, (operand,)))
            left = Node("range" if ":" in _LEVELS[level] else "chain", left.line, "", tuple(parts))
        return left

    def _operator_level(self) -> int:
        """In brackets, `1 -2` is two elements, but `1 - 2` and `1-2` are one."""
        if self._token.kind in ("+", "-") and self._separated() and not self._after.spaced:
            return -1
        return _LEVEL_OF.get(self._token.kind, -1)

    def _signed(self, powers: bool) -> Node:
        if self._token.kind not in _SIGNS:
            return self._power() if powers else self._operand()
        sign = self._take()
        with self._nested(self._inside[-1]):
            return Node("sign", sign.line, sign.text, (self._signed(powers),))

    def _power(self) -> Node:
        parts = [self._operand()]
        while self._token.kind in ("^", ".^", "'", ".'"):
            symbol = self._take()
            operand = (self._signed(powers=False),) if "^" in symbol.kind else ()
            parts.append(Node("operator", symbol.line, symbol.text, operand))
        return parts[0] if len(parts) == 1 else Node("chain", parts[0].line, parts=tuple(parts))

    def _operand(self) -> Node:
        if self._token.kind not in ("number", "numbers", "text", "name", "(", "[", "{"):
            raise self._unexpected()
        token = self._take()
        if token.kind == "name":
            return self._reference(token)
        if token.kind == "(":
            with self._nested("("):
                inner = self._expression()
            self._expect(")")
            return inner
        if token.kind in ("[", "{"):
            return self._matrix(token)
        return Node(token.kind, token.line, token.text)

    def _reference(self, name: Token) -> Node:
        steps = []
        while self._token.kind in (".", "(") and not self._separated():
            if self._accept("."):
                steps.append(Node("field", name.line, self._expect("name").text))
            else:
                steps.append(Node("index", name.line, parts=self._arguments()))
        return Node("name", name.line, name.text, tuple(steps))

    def _arguments(self) -> tuple[Node, ...]:
        self._take()
        arguments: list[Node] = []
        with self._nested("("):
            while not self._accept(")"):
                if arguments:
                    self._expect(",")
                whole = self._token.kind == ":"
                arguments.append(Node("all", self._take().line) if whole else self._expression())
        return tuple(arguments)

    def _matrix(self, opening: Token) -> Node:
        closing, rows = "]" if opening.kind == "[" else "}", []
        with self._nested("["):
            while not self._accept(closing):
                if self._token.kind in ("eof", "="):
                    cause = f"this `{opening.kind}` is never closed: is the file cut short?"
                    raise MatlabError(cause, opening.line)
                if not (self._accept(";") or self._accept("\n")):
                    rows.append(self._row(closing))
        return Node("matrix" if closing == "]" else "cell", opening.line, parts=tuple(rows))

    def _row(self, closing: str) -> Node:
        line, elements = self._token.line, []
        ends = (closing, ";", "\n", "eof", "=")
        while self._token.kind not in ends:
            if self._token.kind == "numbers":
                return self._operand()
            elements.append(self._expression())
            if not (self._accept(",") or self._token.spaced or self._token.kind in ends):
                raise self._unexpected()
        return Node("row", line, parts=tuple(elements))

    @contextmanager
    def _nested(self, bracket: str) -> Iterator[None]:
        if len(self._inside) > MAX_NESTING:
            cause = f"nested deeper than the limit of {MAX_NESTING} levels"
            raise MatlabError(cause, self._token.line)
        self._inside.append(bracket)
        yield
        self._inside.pop()

    def _separated(self) -> bool:
        return self._token.spaced and self._inside[-1] == "["

    def _word(self) -> str:
        return self._token.text if self._token.kind == "name" else ""

    def _take(self) -> Token:
        taken, self._token = self._token, self._after
        self._after = next(self._tokens, self._token)
        return taken

    def _accept(self, kind: str) -> bool:
        return self._token.kind == kind and bool(self._take())

    def _expect(self, kind: str) -> Token:
        if self._token.kind != kind:
            raise self._unexpected()
        return self._take()

    def _skip_ends(self) -> None:
        while self._token.kind in (";", ",", "\n"):
            self._take()

    def _unexpected(self) -> MatlabError:
        names = {"\n": "the end of the line", "eof": "the end of the file"}
        what = names.get(self._token.kind) or quoted(self._token.text)
        return MatlabError(f"{what} is not understood here", self._token.line)
