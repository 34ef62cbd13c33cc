"""Experiment files."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridflock.files.cases import read_case
from gridflock.files.limits import MAX_RUNS
from gridflock.files.methods import Role, find_method
from gridflock.files.scenarios import PATH_KEYS, read_scenario
from gridflock.files.text import builtin_file, exists, read_bytes
from gridflock.files.toml import Document, read_toml, validated
from gridflock.model.errors import InputError
from gridflock.model.experiment import COMMANDS, FIGURES, PARAMETER, Attachment, Experiment, nested
from gridflock.model.problems import Problems, fault
from gridflock.model.text import listed, quoted, suggestion

_SPELLINGS = {"scenario": "case", "param": "params", "duration_s": "duration", "scan_s": "scan"}
_WORDS = "control", "runtime", "method", "estimator", "optimizer", "secondary"  # of any case


def read_experiment(path: str | Path, methods: Sequence[str | Path] = ()) -> Experiment:
    """`methods` are the .py files that it may use: the file alone never runs code."""
    document = read_toml(path, as_typed=["params", "param"])
    data, problems = dict(document.data), Problems(document.source)
    command = str(data.pop("command", "")).strip().lower()
    if command not in COMMANDS:
        cause = f"`command` must be one of {listed(COMMANDS)}{suggestion(command, COMMANDS)}"
        raise fault(path, document.line(["command"]), cause)
    vary, plot = (_table(document, data.pop(name, {}), name) for name in ("vary", "plot"))
    seeds = _seeds(document, data.pop("seeds", None), data.pop("seed", vary.pop("seed", None)))
    fixed, vary = _flat(document, data), _flat(document, vary)
    for key, values in vary.items():
        if cause := "is both fixed and varied" if key in fixed else _unfit_to_vary(values):
            problems.add(document.line(["vary", key]), f"{quoted(key)} {cause}")
    problems.check()
    if math.prod(map(len, vary.values())) * len(seeds) > MAX_RUNS:
        raise fault(path, None, f"that is more than the limit of {MAX_RUNS:,} runs")
    _validate(document, command, fixed, vary)
    finder, meanings = _Finder(Path(path).expanduser().absolute().parent, command, methods), {}
    for key, value, line in _values(document, fixed, vary):
        try:
            if isinstance(value, str):
                meanings[key, value] = finder.meaning(key, value)
        except InputError as error:
            problems.add(line, f"`{key}`: {error}")
    for axis, column in plot.items():
        choices = {"x": list(vary), "y": list(FIGURES)}.get(axis)
        if column not in (choices or ()):
            cause = f"must be one of {listed(choices)}" if choices else "is not `x` or `y`"
            problems.add(document.line(["plot", axis]), f"{quoted(f'plot.{axis}')} {cause}")
    problems.check()
    return Experiment(command, fixed, vary, seeds, meanings, plot)


def _table(document: Document, table: Any, name: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise fault(document.source, document.line([name]), f"`{name}` must be a table")
    return dict(table)


def _flat(document: Document, table: Mapping[str, Any]) -> dict[str, Any]:
    """Keys as the options' model spells them, and each parameter with one of its own."""
    flat: dict[str, Any] = {}
    for typed, value in table.items():
        if typed.startswith(PARAMETER):  # whose letter case has been lost
            raise fault(document.source, None, f"write {quoted(typed)} without quotes")
        key = typed.replace("-", "_")
        key = _SPELLINGS.get(key, key)
        if key == "params":
            flat |= {
                PARAMETER + name: each for name, each in _table(document, value, typed).items()
            }
        elif key in _WORDS and isinstance(value, list):
            flat[key] = list(map(_word, value))
        else:
            flat[key] = _word(value) if key in _WORDS else value
    return flat


def _word(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return value.strip() if value.strip().endswith(".py") else value.strip().lower()


def _seeds(document: Document, seeds: Any, seed: Any) -> Sequence[int]:
    seeds, seed = _unquoted(seeds), _unquoted(seed)
    if type(seeds) is int and 0 < seeds <= MAX_RUNS and seed is None:
        return range(1, seeds + 1)
    given = seeds if seed is None else seed if isinstance(seed, list) else [seed]
    given = [1] if given is None else given
    is_list = None in (seeds, seed) and not _unfit_to_vary(given)
    if is_list and all(type(each) is int and each >= 0 for each in given):
        return list(given)
    cause = "give `seeds` once: a count, or a list of different whole numbers from 0 up"
    raise fault(document.source, document.line(["seeds"]) or document.line(["seed"]), cause)


def _unquoted(value: Any) -> Any:
    """Whole numbers that were typed as text, alone or in a list."""
    if isinstance(value, list):
        return list(map(_unquoted, value))
    is_digits = isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,18}\s*", value)
    return int(value) if is_digits else value


def _unfit_to_vary(values: Any) -> str:
    if not (isinstance(values, list) and values):
        return "must be a list of the values to try, such as [1, 2]"
    if not all(isinstance(value, int | float | str) for value in values):
        return "can vary only over numbers, texts, true and false"
    return "lists a value twice" * (len(set(map(str, values))) < len(values))


def _values(
    document: Document, fixed: Mapping[str, Any], vary: Mapping[str, Sequence[Any]]
) -> Iterator[tuple[str, Any, int | None]]:
    """Each key with each of its values, and its line."""
    yield from ((key, value, document.line([key])) for key, value in fixed.items())
    yield from ((key, value, document.line(["vary", key])) for key in vary for value in vary[key])


def _validate(
    document: Document, command: str, fixed: Mapping[str, Any], vary: Mapping[str, Sequence[Any]]
) -> None:
    """One combination, and then each other value in it."""
    lines = {(key,): line for key, _, line in _values(document, fixed, vary) if line}
    first = {**fixed, **{key: values[0] for key, values in vary.items()}}
    others = [{key: value} for key, values in vary.items() for value in values[1:]]
    for changes in [first], others:
        problems = Problems(document.source)
        for change in changes:
            tried = replace(document, data=nested(first | change), lines=document.lines | lines)
            validated(tried, COMMANDS[command], problems)
        problems.check()


class _Finder:
    """Paths are relative to the experiment's file."""

    def __init__(self, folder: Path, command: str, methods: Sequence[str | Path]) -> None:
        self._folder, self._command = folder, command
        self._methods = {os.path.realpath(method) for method in methods}

    def meaning(self, key: str, text: str) -> Any:
        if key == "secondary":
            return self._method("secondary", text)
        if key in ("method", "estimator", "optimizer"):
            is_estimator = key == "estimator" or self._command == "estimate"
            return self._method("estimator" if is_estimator else "optimizer", text)
        if key == "case" and self._command == "run":
            return self._scenario(text)
        if key == "case":
            read_case(found := self._locate(text, "cases"))
            return _attached(found)
        if key == "areas" and not re.fullmatch(r"\s*(bus|case|\d+)\s*", text, re.IGNORECASE):
            return _attached(self._locate(text, "areas"))
        return _attached(self._locate(text)) if key == "measurements" else text

    def _locate(self, text: str, *builtins: str) -> Path | str:
        if any(builtin_file(folder, text.strip()) for folder in builtins):
            return text.strip()
        for spelling in text.strip(), text.strip().replace("\\", "/"):  # as written on Windows
            path = Path(spelling).expanduser() if spelling[:1] == "~" else self._folder / spelling
            if spelling and exists(path):
                return path
        also = " and no such built-in one" * bool(builtins)
        raise InputError(f"there is no file {quoted(text)} in {self._folder}{also}")

    def _method(self, role: Role, text: str) -> Attachment | str:
        if not text.endswith(".py"):
            others = ["central"] if self._command != "run" else ["none"] * (role != "estimator")
            return find_method(role, text, *others)[0]
        path = self._locate(text)
        if os.path.realpath(path) not in self._methods:
            raise InputError(f"an experiment runs no code by itself: allow it with --method {path}")
        find_method(role, str(path))
        return _attached(path)

    def _scenario(self, text: str) -> dict[str, Any]:
        scenario = read_scenario(self._locate(text, "scenarios", "cases"))
        if scenario.plant.points or scenario.plant.io == "nodes" or scenario.boards:
            raise InputError("an experiment runs on the simulator, without devices or boards")
        keys = scenario.model_dump()
        if "ramp" not in scenario.control.model_fields_set:  # its default depends on the scan
            del keys["control"]["ramp"]
        for name, table in (("file", each) for each in keys["profile"]):
            table[name] = (
                _attached(Path(table[name])) if os.path.isabs(table[name]) else table[name]
            )
        for *tables, key in PATH_KEYS:
            table = keys[tables[0]] if tables else keys
            if table[key] and os.path.isabs(table[key]):
                table[key] = _attached(Path(table[key]))
        return keys


def _attached(source: Path | str) -> Attachment | str:
    return Attachment(source.name, read_bytes(source)) if isinstance(source, Path) else source
