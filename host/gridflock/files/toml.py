"""TOML files checked against a pydantic model, with every fault given its line."""

import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from gridflock.files.limits import MAX_NESTING, MAX_TOML_BYTES
from gridflock.files.text import decode, read_bytes
from gridflock.model.problems import Problems, fault
from gridflock.model.text import quoted, suggestion

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]

_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""")
_HEADER = re.compile(r"\s*+(\[\[?)([^\[\]]++)\]\]?\s*+(?:#.*)?$")
_KEY = re.compile(r"""\s*+([\w."' -]++)=""")
_HINTS = (
    (r"=\s*+[-+]?\d++,\d", "write numbers with a decimal point"),
    (r"=\s*+[-+]?\.\d", "write a digit before the decimal point"),
    (r'"[^"]*\\', "write a path with / or in 'single quotes'"),
    ("[“”‘’„]", 'write plain "quotes"'),
    (r"=\s*+(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*+[A-Za-z]", 'put text in "quotes"'),
    (r"=\s*+[\d.]++\s*+[A-Za-z%]", "write the number without its unit"),
    (r"^\s*+\[\w++\]", "a table that comes more than once needs [[double brackets]]"),
    (r"^[^=\[]++$", "a line is `key = value`, or a comment that begins with #"),
)
_WORDING = {
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list of tables, each headed in [[double brackets]]",
}


@dataclass(frozen=True)
class Document:
    source: str
    data: dict[str, Any]
    lines: dict[Place, int]

    def line(self, place: Sequence[str | int]) -> int | None:
        """The line of a key, or else of the nearest table around it."""
        lower = tuple(key.lower() if isinstance(key, str) else key for key in place)
        known = (lower[:length] for length in range(len(lower), 0, -1))
        return next((self.lines[outer] for outer in known if outer in self.lines), None)


def read_toml(path: str | Path, as_typed: Collection[str] = ()) -> Document:
    """Keys are put in lower case, except in the tables `as_typed`, whose keys are names."""
    text = decode(read_bytes(path, MAX_TOML_BYTES), path)
    _check_nesting(text, path)
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        cause, _, where = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", where)
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        content = text.split("\n")[line - 1].strip()
        hint = next((f": {hint}" for form, hint in _HINTS if re.search(form, content[:200])), "")
        raise fault(path, line, f"{quoted(content)} is not TOML ({cause[:100]}){hint}") from None
    return Document(str(path), _lowered(data, as_typed, path), dict(_key_lines(text)))


def _check_nesting(text: str, source: object) -> None:
    depth = 0
    for line, content in enumerate(_TEXT_OR_COMMENT.sub("", text).split("\n"), 1):
        deepest = 0
        for mark in re.finditer(r"[\[\]{}]|(?:\.[^.=,\[\]{}]*+)++", content):
            depth = max(0, depth + (mark[0] in "[{") - (mark[0] in "]}"))
            deepest = max(deepest, depth + mark[0].count("."))
        if deepest > MAX_NESTING:
            raise fault(source, line, f"nested deeper than the limit of {MAX_NESTING} levels")


def _lowered(value: Any, as_typed: Collection[str], source: object, depth: int = 0) -> Any:
    if depth > MAX_NESTING:
        raise fault(source, None, f"nested deeper than the limit of {MAX_NESTING} levels")
    if isinstance(value, list):
        return [_lowered(item, (), source, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for typed, item in value.items():
        if (key := typed.strip().lower()) in table:
            raise fault(source, None, f"{quoted(key)} is given twice, in different letter case")
        table[key] = item if key in as_typed else _lowered(item, as_typed, source, depth + 1)
    return table


def _key_lines(text: str) -> Iterator[tuple[Place, int]]:
    """tomllib keeps no positions, and headers and keys at the start of a line are enough."""
    table: Place = ()
    counts: dict[Place, int] = {}

    def keys(dotted: str) -> Place:
        return tuple(key.strip(" \t\"'").lower() for key in dotted.split("."))

    for line, content in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(content):
            table = keys(header[2])
            if table not in counts:
                yield table, line
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table = (*table, counts[table])
                yield table, line
        elif key := _KEY.match(content):
            yield (*table, *keys(key[1])), line


def validated(document: Document, model: type[Model], problems: Problems) -> Model | None:
    """The model, or None once its faults are added to `problems`."""
    newest = max(get_args(model.model_fields["version"].annotation))
    version = document.data.get("version")
    if isinstance(version, int) and version > newest:
        cause = (
            f"the file has version {version}, but this gridflock reads up to {newest}: upgrade it"
        )
        raise fault(document.source, document.line(["version"]), cause)
    for place in _stray_booleans(document.data, model, ()):
        problems.add(document.line(place), f"{_name(place)} cannot be true or false")
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        for found in error.errors(include_url=False):
            problems.add(document.line(found["loc"]), _cause(found, model))
        return None


def _tables(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    return {
        key: inner
        for key, annotation in _keys(model).items()
        for inner in (annotation, *get_args(annotation))
        if isinstance(inner, type) and issubclass(inner, BaseModel)
    }


def _keys(model: type[BaseModel]) -> dict[str, Any]:
    """The type of each key, as a file spells it."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _stray_booleans(data: Any, model: type[BaseModel], place: Place) -> Iterator[Place]:
    """pydantic would take `true` for the number 1."""
    if isinstance(data, list):
        for index, item in enumerate(data):
            yield from _stray_booleans(item, model, (*place, index))
    elif isinstance(data, dict):
        for key, annotation in _keys(model).items():
            if isinstance(data.get(key), bool) and annotation is not bool:
                yield (*place, key)
        for key, inner in _tables(model).items():
            yield from _stray_booleans(data.get(key), inner, (*place, key))


def _name(place: Place) -> str:
    if len(place) > 1 and isinstance(place[1], int):
        entry = f"{place[0]} {place[1] + 1}"
        return f"{quoted(place[2])} of {entry}" if len(place) > 2 else entry
    return quoted(".".join(map(str, place)))


def _cause(error: Mapping[str, Any], model: type[BaseModel]) -> str:
    place, kind = error["loc"], error["type"]
    if kind == "extra_forbidden":
        return f"unknown key {_name(place)}{_meant(place, model)}"
    if kind == "missing":
        return f"{_name(place)} is missing"
    if kind == "value_error":
        return f"{_name(place)}: {error['ctx']['error']}" if place else str(error["ctx"]["error"])
    if kind in _WORDING:
        return f"{_name(place)} {_WORDING[kind]}"
    text = "the text " if isinstance(error["input"], str) and error["input"].isdigit() else ""
    given = f"{_name(place)} is {text}{quoted(error['input'])}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        if near := suggestion(error["input"], choices):
            return f"{given}, which is not known{near}"
    return f"{given}, but {error['msg'].replace('Input should', 'must', 1)}"


def _meant(place: Place, model: type[BaseModel]) -> str:
    tables, key = _tables(model), str(place[-1])
    if key in _keys(model):
        return ": it belongs at the top of the file, above the first [table]"
    for name, table in tables.items():
        if key in _keys(table):
            return f": it belongs under `{name}`"
    here = _keys(tables[str(place[0])] if len(place) > 1 else model)
    return suggestion(key, here) or f": the keys here are {', '.join(here)}"
