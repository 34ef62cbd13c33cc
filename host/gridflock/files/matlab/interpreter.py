"""Runs a case file's statements. One that is not understood is refused, never skipped."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridflock.files.limits import MAX_MATRIX_CELLS, MAX_NESTING
from gridflock.files.matlab import values
from gridflock.files.matlab.library import INDEX_FUNCTIONS, call
from gridflock.files.matlab.parser import Node, Parser
from gridflock.files.matlab.tokens import MatlabError
from gridflock.files.matlab.values import Matrix, Subscript, Value, floats, matrix, scalar
from gridflock.model.text import quoted

# With no loops, this bound on the numbers computed keeps the time in proportion to the file's size.
WORK_PER_CHARACTER = 200
_PRINTING = {"disp", "display", "fprintf", "warning"}


@dataclass(frozen=True)
class Workspace:
    """`lines` holds the line of each row, for matrices that were written out, by dotted name."""

    outputs: list[str]
    variables: dict[str, Value]
    lines: dict[str, list[int]]


def run(source: str) -> Workspace:
    outputs, statements = Parser(source).program()
    interpreter = _Interpreter(2 * MAX_MATRIX_CELLS + WORK_PER_CHARACTER * len(source))
    with np.errstate(all="ignore"):
        interpreter.execute(statements)
    return Workspace(outputs, interpreter.variables, interpreter.lines)


def _is_text(node: Node) -> bool:
    kinds = ({part.kind for part in row.parts} for row in node.parts)
    return bool(node.parts) and all(found == {"text"} for found in kinds)


class _Interpreter:
    def __init__(self, work: int) -> None:
        self.variables: dict[str, Value] = {}
        self.lines: dict[str, list[int]] = {}
        self._work_left = work
        # Matrices that one variable alone holds, so that editing a cell needs no copy of them.
        self._unshared: dict[int, Matrix] = {}
        self._ends: list[int] = []  # what `end` stands for in the subscripts being evaluated

    def execute(self, statements: Sequence[Node]) -> bool:
        """False after a `return`."""
        for statement in statements:
            try:
                if not self._statement(statement):
                    return False
            except MatlabError as error:
                error.line = error.line or statement.line
                raise
        return True

    def _statement(self, node: Node) -> bool:
        if node.kind == "if":
            for condition, block in zip(node.parts[::2], node.parts[1::2], strict=True):
                if (truth := floats(self._value(condition))).size and truth.all():
                    return self.execute(block.parts)
        elif node.kind == "assign":
            self._assign(*node.parts)
        elif node.kind == "call":
            return self._call(node.parts[0])
        elif node.text == "clear":
            names = {word.text for word in node.parts}
            for name in names if names - {"all", "variables"} else list(self.variables):
                self.variables.pop(name, None)
        return True

    def _call(self, node: Node) -> bool:
        name = node.text if node.kind == "name" and node.text not in self.variables else ""
        if name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables.update({key: scalar(number) for key, number in constants.items()})
        elif name in _PRINTING:
            for argument in (part for step in node.parts for part in step.parts):
                self._value(argument)
        elif node.kind != "name":
            raise MatlabError("these values are assigned to nothing: is a `]` too early?")
        elif name != "return":
            self._value(node)
        return name != "return"

    def _assign(self, target: Node, source: Node) -> None:
        if target.kind == "matrix":
            self._unpack(target, source)
            return
        if target.kind != "name" or len(target.parts) > MAX_NESTING:
            raise MatlabError("this cannot be assigned to")
        value = self._value(source)
        deleting = source.kind == "matrix" and not source.parts
        old = self.variables.get(target.text)
        self.variables[target.text] = self._stored(old, target.parts, value, deleting)
        name = ".".join([target.text, *(step.text for step in target.parts if step.text)])
        if deleting or not (target.parts and target.parts[-1].kind == "index"):
            self.lines.pop(name, None)
            if source.kind == "matrix" and len(source.parts) == len(value):
                self.lines[name] = [row.line for row in source.parts]

    def _unpack(self, target: Node, source: Node) -> None:
        names = [name for row in target.parts for name in row.parts]
        numbers = INDEX_FUNCTIONS.get(source.text, {}) if source.kind == "name" else {}
        if len(names) > len(numbers) or any(name.kind != "name" or name.parts for name in names):
            known = ", ".join(INDEX_FUNCTIONS)
            raise MatlabError(f"several values at once can only be those of {known}")
        for name, number in zip(names, numbers.values(), strict=False):
            self.variables[name.text] = scalar(number)

    def _stored(
        self, old: Value | None, steps: Sequence[Node], value: Value, deleting: bool
    ) -> Value:
        """What replaces `old`, which another variable may share."""
        if not steps:
            return value
        if steps[0].kind == "field":
            if old is None or (isinstance(old, np.ndarray) and not old.size):
                old = {}
            if not isinstance(old, dict):
                raise MatlabError(f"only a struct has a field {quoted(steps[0].text)}")
            self._spend(20 * len(old))
            inner = self._stored(old.get(steps[0].text), steps[1:], value, deleting)
            return old | {steps[0].text: inner}
        if len(steps) > 1:
            raise MatlabError("arrays of structs are not supported")
        target = np.zeros((0, 0)) if old is None else matrix(old)
        subscripts = self._subscripts(target, steps[0])
        if deleting:
            return self._counted(values.delete(target, subscripts))
        if self._unshared.pop(id(target), None) is None:
            target = self._counted(target.copy())
        stored = values.store(target, subscripts, matrix(value))
        self._unshared[id(stored)] = stored
        lengths = stored.shape if len(subscripts) == 2 else [stored.size]
        counts = (n if at is None else at.size for at, n in zip(subscripts, lengths, strict=True))
        self._spend(math.prod(counts) if stored is target else stored.size)
        return stored

    def _value(self, node: Node) -> Value:
        if node.kind == "number":
            return scalar(float(node.text.lower().replace("d", "e")))
        if node.kind == "text":
            return node.text[1:-1].replace(node.text[0] * 2, node.text[0])
        if node.kind == "name":
            return self._reference(node)
        if node.kind == "cell":
            return [self._value(element) for row in node.parts for element in row.parts]
        if node.kind == "matrix" and _is_text(node):  # as old cases hold their names
            return ["".join(str(self._value(part)) for part in row.parts) for row in node.parts]
        if node.kind == "matrix":
            return self._counted(self._matrix(node))
        if node.kind == "all":
            raise MatlabError("`:` is not understood here")
        first = self._value(node.parts[0])
        if node.kind == "sign":
            operand = self._counted(floats(first))
            return -operand if node.text == "-" else operand if node.text == "+" else operand == 0
        if node.kind == "range":
            return self._counted(self._range(first, node.parts[1:]))
        for step in node.parts[1:]:
            if step.parts:
                second = self._value(step.parts[0])
                self._spend(values.product_work(step.text, first, second))
                first = self._counted(values.operate(step.text, first, second))
            else:
                first = first if isinstance(first, list) else matrix(first).T
        return first

    def _range(self, first: Value, rest: Sequence[Node]) -> Matrix:
        if len(rest) > 2:
            raise MatlabError("a range is first:last or first:step:last")
        *step, last = (values.single(self._value(part.parts[0])) for part in rest)
        return values.span(values.single(first), step[0] if step else 1, last)

    def _reference(self, node: Node) -> Value:
        steps = node.parts
        if node.text == "end" and self._ends and not steps:
            return scalar(self._ends[-1])
        value = self.variables.get(node.text)
        if value is None:
            called = bool(steps) and steps[0].kind == "index"
            arguments = [self._value(part) for part in steps[0].parts] if called else []
            value, steps = call(node.text, arguments), steps[called:]
            self._spend(sum(v.size for v in (value, *arguments) if isinstance(v, np.ndarray)))
        for step in steps:
            if step.kind == "index":
                source = self._counted(matrix(value)) if len(step.parts) == 1 else matrix(value)
                value = self._counted(values.select(source, self._subscripts(source, step)))
            elif isinstance(value, dict) and step.text in value:
                value = value[step.text]
            else:
                raise MatlabError(f"{quoted(node.text)} has no field {quoted(step.text)} yet")
        if isinstance(value, dict):
            self._unshared.clear()
        self._unshared.pop(id(value), None)
        return value

    def _subscripts(self, source: Matrix, index: Node) -> list[Subscript]:
        if len(index.parts) > 2:
            raise MatlabError("a matrix takes one or two subscripts")
        subscripts: list[Subscript] = []
        for axis, part in enumerate(index.parts):
            self._ends.append(source.shape[axis] if len(index.parts) == 2 else source.size)
            whole = part.kind == "all"
            subscripts.append(None if whole else self._counted(matrix(self._value(part))))
            self._ends.pop()
        return subscripts

    def _matrix(self, node: Node) -> Matrix:
        rows = [(row.line, block) for row in node.parts if (block := self._row(row)).size]
        if not rows:
            return np.zeros((0, 0))
        usual = Counter(block.shape[1] for _, block in rows).most_common(1)[0][0]
        for line, block in rows:
            if block.shape[1] != usual:
                cause = f"this row has {block.shape[1]} values, but the others have {usual}"
                raise MatlabError(cause, line)
        values.check_size(sum(block.size for _, block in rows))
        return np.concatenate([block for _, block in rows])

    def _row(self, row: Node) -> Matrix:
        if row.kind == "numbers":
            return np.array([row.text.replace(",", " ").split()], dtype=float)
        try:
            parts = [matrix(self._value(part)) for part in row.parts]
            return self._counted(values.side_by_side(parts))
        except MatlabError as error:
            error.line = error.line or row.line
            raise

    def _counted(self, result: Matrix) -> Matrix:
        self._spend(result.size)
        return result

    def _spend(self, work: int) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise MatlabError("the file computes more than the limit for its size")
