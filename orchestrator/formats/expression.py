"""Formulas in a campaign file: arithmetic, comparisons and the usual functions.

Python's parser reads the text, and this module walks the tree; nothing is passed to `eval`. All
numbers are floats and there are no loops, so the time is bounded by the length of the text.
Evaluators such as simpleeval cannot apply `and`, `if` or `a < b < c` to whole arrays.
"""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

from orchestrator.errors import suggest

MAX_FORMULA_LENGTH = 50_000
MAX_FORMULA_TERMS = 2000  # in a row; Python's parser takes little more
MAX_FORMULA_DEPTH = 100
CONSTANTS = {"pi": math.pi, "e": math.e}
# Each operator and function by the name of the NumPy function that computes it.
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "mod",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Not: "logical_not",
    ast.And: "logical_and",
    ast.Or: "logical_or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_ROUNDING = {"floor": "floor", "ceil": "ceil", "round": "rint", "int": "trunc", "sign": "sign"}
_ANGLES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SAME_NAME = ("abs", "sqrt", "cbrt", "exp", "expm1", "log", "log1p", "log2", "log10")
_OF_ONE = {
    **{name: name for name in (*_SAME_NAME, *_ANGLES, "degrees", "radians")},
    **{f"{prefix}{name}": f"arc{name}" for name in _ANGLES for prefix in ("a", "arc")},
    **_ROUNDING,
    "ln": "log",
}
_OF_TWO = {"atan2": "arctan2", "arctan2": "arctan2", "hypot": "hypot", "pow": "power"}
_OF_SEVERAL = {"min": "minimum", "max": "maximum"}
_OF_AN_ARRAY = ("min", "max", "sum", "mean")  # of an output's elements
_FUNCTIONS = [*_OF_ONE, *_OF_TWO, *_OF_AN_ARRAY]
_SYNTAX = ("and", "or", "not", "if", "else", "True", "False")
_KEYWORD_MARK = "_keyword_"  # lets a parameter be named lambda
_TOO_LARGE = (
    f"past the limit of {MAX_FORMULA_DEPTH} levels, or of {MAX_FORMULA_TERMS:,} terms in a row. "
    "Split it into several formulas."
)


class ExpressionError(ValueError):
    """The message says what is wrong with a formula."""


class MissingElement(ExpressionError):
    """An array is too short for a formula's index."""


@dataclass(frozen=True)
class Expression:
    text: str
    decimal: bool = True  # whether 0.1 + 0.2 is 0.3; formats 1 and 2 computed in plain floats

    def __getstate__(self) -> dict[str, Any]:
        """The tree of a long sum is too deep to pickle."""
        return {"text": self.text, "decimal": self.decimal}

    @cached_property
    def tree(self) -> ast.expr:
        if len(self.text) > MAX_FORMULA_LENGTH:
            raise ExpressionError(f"longer than the limit of {MAX_FORMULA_LENGTH:,} characters.")
        text = " ".join(self.text.translate(str.maketrans("−×", "-*")).split())
        text = re.sub(r"""'[^']*'|"[^"]*"|\w+|#""", _shielded, text)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text, mode="eval").body
        except (RecursionError, MemoryError):
            raise ExpressionError(_TOO_LARGE) from None
        except (SyntaxError, ValueError):
            equal = " Write == to compare." if re.search(r"(?<![<>=!])=(?!=)", text) else ""
            raise ExpressionError(f"'{self.text:.80}' is not a formula.{equal}") from None
        try:
            _check(tree, 0)
        except RecursionError:  # in quoting a long part that is not allowed
            raise ExpressionError(f"'{self.text:.80}' is not a formula.") from None
        return tree

    @cached_property
    def names(self) -> list[str]:
        """Of the values that it reads, as Python normalises them."""
        return list(dict.fromkeys(_names(self.tree)))

    @property
    def words(self) -> list[str]:
        """Its quoted texts."""
        constants = (node.value for node in ast.walk(self.tree) if isinstance(node, ast.Constant))
        return [value for value in constants if isinstance(value, str)]

    @property
    def is_condition(self) -> bool:
        return _is_condition(self.tree)

    def reads(self, known: Collection[str]) -> list[str]:
        """Those of the `known` names that it reads. Any other name but a constant is an error."""
        spelled = {normal(name): name for name in known}
        for name in self.names:
            if name not in spelled and name not in CONSTANTS:
                raise ExpressionError(f"'{name}' is unknown. {suggest(name, known)}")
        return [spelled[name] for name in self.names if name in spelled]

    def is_whole(self, whole: Collection[str]) -> bool:
        """Whether its value is an integer wherever those named in `whole` are."""
        return _is_whole(self.tree, set(map(normal, whole)))

    def __call__(self, values: Mapping[str, Any], *, arrays: bool = False) -> Any:
        """Its value, element by element. With `arrays`, a value is an array to index or reduce."""
        import numpy as np

        known = {**CONSTANTS, **{normal(name): values[name] for name in self.reads(values)}}
        try:
            with np.errstate(all="ignore"):
                return _numeric(_evaluate(self.tree, known, arrays, self.decimal))
        except ExpressionError:
            raise
        except IndexError as error:
            raise MissingElement(f"no such element ({error}).") from None
        except ValueError:
            raise ExpressionError("it combines arrays of different lengths.") from None


def normal(name: str) -> str:
    """A name as Python's parser spells it: the micro sign becomes the letter mu."""
    return unicodedata.normalize("NFKC", name)


def _shielded(found: re.Match[str]) -> str:
    if (word := found[0]) == "#":
        raise ExpressionError("a formula cannot hold '#'. Remove it.")
    if word in ("true", "false"):
        return word.title()
    return _KEYWORD_MARK + word if keyword.iskeyword(word) and word not in _SYNTAX else word


def _name(node: ast.AST) -> str | None:
    """Of `drag`, or of `forces.drag`."""
    if isinstance(node, ast.Name):
        return node.id.removeprefix(_KEYWORD_MARK)
    if isinstance(node, ast.Attribute) and (parent := _name(node.value)):
        return f"{parent}.{node.attr.removeprefix(_KEYWORD_MARK)}"
    return None


def _chain(node: ast.AST) -> list[ast.BinOp]:
    """The steps of `a + b - c`, from the left. Python nests them, but they count as one level."""
    steps = []
    while isinstance(node, ast.BinOp):
        steps.append(node)
        node = node.left
    return steps[::-1]


def _operands(node: ast.AST) -> list[ast.expr]:
    if steps := _chain(node):
        return [steps[0].left, *(step.right for step in steps)]
    if isinstance(node, ast.Call):
        return node.args
    children = [] if _name(node) else ast.iter_child_nodes(node)
    return [child for child in children if isinstance(child, ast.expr)]


def _names(node: ast.AST) -> Iterator[str]:
    if name := _name(node):
        yield name
    for operand in _operands(node):
        yield from _names(operand)


def _check(node: ast.AST, depth: int) -> None:
    """Refuse all syntax that `_evaluate` does not know."""
    if depth > MAX_FORMULA_DEPTH or len(_operands(node)) > MAX_FORMULA_TERMS:
        raise ExpressionError(_TOO_LARGE)
    match node:
        case ast.BinOp():
            kinds = {type(step.op) for step in _chain(node)}
            if ast.BitXor in kinds:
                raise ExpressionError("write a power as a**b, not a^b.")
            known = kinds <= _OPERATORS.keys()
        case ast.Call(func=function, args=arguments, keywords=[]):
            _check_call(_name(function) or ast.unparse(function), len(arguments))
            known = True
        case ast.UnaryOp(op=operator) | ast.BoolOp(op=operator):
            known = type(operator) in _OPERATORS
        case ast.Compare(ops=operators):
            known = all(type(operator) in _OPERATORS for operator in operators)
        case ast.Constant(value=value):
            known = isinstance(value, str) or (isinstance(value, int | float) and value < 1e308)
        case ast.Subscript(value=array, slice=index):
            known = bool(_name(array) and re.fullmatch(r"-?\d{1,9}", ast.unparse(index)))
        case _:
            known = isinstance(node, ast.IfExp) or bool(_name(node))
    if not known:
        raise ExpressionError(
            f"'{ast.unparse(node).replace(_KEYWORD_MARK, ''):.80}' is not allowed. A formula has "
            "numbers with decimal points, names, + - * / // % **, comparisons, and, or, not, "
            "if-else and functions such as sqrt."
        )
    for operand in _operands(node):
        _check(operand, depth + 1)


def _check_call(name: str, count: int) -> None:
    if name not in _FUNCTIONS:
        raise ExpressionError(f"there is no function '{name:.80}'. {suggest(name, _FUNCTIONS)}")
    needed = 2 if name in _OF_TWO else 1
    if count != needed and not (name in _OF_SEVERAL and count > 1):
        raise ExpressionError(f"{name} takes {('one value', 'two values')[needed - 1]}.")


def _is_condition(node: ast.AST) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=bool()):
            return True
        case ast.IfExp(body=yes, orelse=no):
            return _is_condition(yes) and _is_condition(no)
    return False


def _is_whole(node: ast.AST, whole: set[str]) -> bool:
    match node:
        case _ if _is_condition(node):
            return True
        case ast.Constant(value=value):
            return isinstance(value, int)
        case ast.Call(func=function) if _name(function) not in ("abs", *_OF_SEVERAL):
            return _name(function) in _ROUNDING
        case ast.BinOp() if any(map(_may_give_fraction, _chain(node))):
            return False
        case ast.IfExp(body=yes, orelse=no):
            return _is_whole(yes, whole) and _is_whole(no, whole)
    name = _name(node)
    return name in whole if name else all(_is_whole(part, whole) for part in _operands(node))


def _may_give_fraction(step: ast.BinOp) -> bool:
    may_be_negative = not isinstance(step.right, ast.Constant)
    return isinstance(step.op, ast.Div) or (isinstance(step.op, ast.Pow) and may_be_negative)


def _has_text(array: Any) -> bool:
    return array.dtype.kind == "U" or (array.dtype == object and str in map(type, array.flat))


def _numeric(value: Any) -> Any:
    import numpy as np

    array = np.asarray(value)
    if _has_text(array):
        raise ExpressionError("text can only be compared, with == or !=.")
    return array.astype(float)


def _evaluate(node: ast.AST, values: Mapping[str, Any], arrays: bool, decimal: bool) -> Any:
    import numpy as np

    from orchestrator.formats.decimals import as_decimal, calculate

    def call(function: str, *operands: Any) -> Any:
        if function in ("equal", "not_equal"):
            plain = [np.asarray(operand) for operand in operands]
            if any(map(_has_text, plain)):
                return getattr(np, function)(*(array.astype(object) for array in plain))
        numbers = map(_numeric, operands)
        return calculate(function, *numbers) if decimal else getattr(np, function)(*numbers)

    def apply(operator: ast.AST, *operands: Any) -> Any:
        return call(_OPERATORS[type(operator)], *operands)

    if name := _name(node):
        return values[name]
    evaluated = (_evaluate(operand, values, arrays, decimal) for operand in _operands(node))
    if steps := _chain(node):  # term by term, so that a long sum takes little memory
        result = next(evaluated)
        for step, operand in zip(steps, evaluated, strict=True):
            result = apply(step.op, result, operand)
        return result
    parts = list(evaluated)
    match node:
        case ast.Constant(value=value):
            return value if isinstance(value, str) else float(value)  # type: ignore[arg-type]
        case ast.UnaryOp(op=operator):
            return apply(operator, *parts)
        case ast.BoolOp(op=operator):
            return reduce(partial(apply, operator), parts)
        case ast.Compare(ops=operators):
            return reduce(np.logical_and, map(apply, operators, parts, parts[1:]))
        case ast.IfExp():
            return np.where(*map(_numeric, parts))
        case ast.Call(func=ast.Name(id=called)) if called in _OF_SEVERAL and len(parts) > 1:
            return reduce(partial(call, _OF_SEVERAL[called]), parts)
        case ast.Call(func=ast.Name(id=called)) if called not in _OF_AN_ARRAY:
            return call((_OF_ONE | _OF_TWO)[called], *parts)
    if not arrays:
        part = _name(node.func) if isinstance(node, ast.Call) else ast.unparse(node)
        raise ExpressionError(f"'{part}' needs an array here, and no parameter is one.")
    array = _numeric(parts[0])
    if not isinstance(node, ast.Call):
        return array[int(parts[1])]
    function = str(_name(node.func))
    result = getattr(np, function)(array)
    is_rounded = decimal and function in ("sum", "mean")
    return as_decimal(result, getattr(np, function)(np.abs(array))) if is_rounded else result
