"""What a formula may contain, and what its syntax tree shows before it is evaluated."""

import ast
import keyword
import re
import warnings
from collections.abc import Iterator

from orchestrator.errors import suggest

MAX_FORMULA_LENGTH = 50_000
MAX_FORMULA_TERMS = 2000  # in a row; Python's parser takes little more
MAX_FORMULA_DEPTH = 100
# Each operator and function by the name of the NumPy function that computes it.
OPERATORS = {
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
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SAME_NAME = ("abs", "sqrt", "cbrt", "exp", "expm1", "log", "log1p", "log2", "log10")
OF_ONE = {
    **{name: name for name in (*_SAME_NAME, *_TRIGONOMETRIC, "degrees", "radians")},
    **{f"{prefix}{name}": f"arc{name}" for name in _TRIGONOMETRIC for prefix in ("a", "arc")},
    **_ROUNDING,
    "ln": "log",
}
OF_TWO = {"atan2": "arctan2", "arctan2": "arctan2", "hypot": "hypot", "pow": "power"}
OF_SEVERAL = {"min": "minimum", "max": "maximum"}
OF_AN_ARRAY = ("min", "max", "sum", "mean")  # of an output's elements
_FUNCTIONS = [*OF_ONE, *OF_TWO, *OF_AN_ARRAY]
_SYNTAX = ("and", "or", "not", "if", "else", "True", "False")
_KEYWORD_MARK = "_keyword_"  # lets a parameter be named lambda
_TOO_LARGE = (
    f"past the limit of {MAX_FORMULA_DEPTH} levels, or of {MAX_FORMULA_TERMS:,} terms in a row. "
    "Split it into several formulas."
)


class ExpressionError(ValueError):
    """The message says what is wrong with a formula."""


def parse_formula(formula: str) -> ast.expr:
    """The syntax tree of a formula, which has nothing but what `evaluate` knows."""
    if len(formula) > MAX_FORMULA_LENGTH:
        raise ExpressionError(f"longer than the limit of {MAX_FORMULA_LENGTH:,} characters.")
    text = " ".join(formula.translate(str.maketrans("−×", "-*")).split())
    text = re.sub(r"""'[^']*'|"[^"]*"|\w+|#""", _as_python, text)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
    except (RecursionError, MemoryError):
        raise ExpressionError(_TOO_LARGE) from None
    except (SyntaxError, ValueError):
        equal = " Write == to compare." if re.search(r"(?<![<>=!])=(?!=)", text) else ""
        raise ExpressionError(f"'{formula:.80}' is not a formula.{equal}") from None
    try:
        _check(tree, 0)
    except RecursionError:  # in quoting a long part that is not allowed
        raise ExpressionError(f"'{formula:.80}' is not a formula.") from None
    return tree


def _as_python(found: re.Match[str]) -> str:
    """A word as Python's parser needs it: `true` is `True`, and a keyword gets a prefix."""
    if (word := found[0]) == "#":
        raise ExpressionError("a formula cannot hold '#'. Remove it.")
    if word in ("true", "false"):
        return word.title()
    return _KEYWORD_MARK + word if keyword.iskeyword(word) and word not in _SYNTAX else word


def name_of(node: ast.AST) -> str | None:
    """The name that a node spells, such as `drag` or `forces.drag`, or else None."""
    if isinstance(node, ast.Name):
        return node.id.removeprefix(_KEYWORD_MARK)
    if isinstance(node, ast.Attribute) and (parent := name_of(node.value)):
        return f"{parent}.{node.attr.removeprefix(_KEYWORD_MARK)}"
    return None


def chain_of(node: ast.AST) -> list[ast.BinOp]:
    """The steps of `a + b - c`, from the left. Python nests them, but they count as one level."""
    steps = []
    while isinstance(node, ast.BinOp):
        steps.append(node)
        node = node.left
    return steps[::-1]


def operands_of(node: ast.AST) -> list[ast.expr]:
    if steps := chain_of(node):
        return [steps[0].left, *(step.right for step in steps)]
    if isinstance(node, ast.Call):
        return node.args
    children = [] if name_of(node) else ast.iter_child_nodes(node)
    return [child for child in children if isinstance(child, ast.expr)]


def names_in(node: ast.AST) -> Iterator[str]:
    if name := name_of(node):
        yield name
    for operand in operands_of(node):
        yield from names_in(operand)


def _check(node: ast.AST, depth: int) -> None:
    """Refuse all syntax that `evaluate` does not know."""
    if depth > MAX_FORMULA_DEPTH or len(operands_of(node)) > MAX_FORMULA_TERMS:
        raise ExpressionError(_TOO_LARGE)
    match node:
        case ast.BinOp():
            kinds = {type(step.op) for step in chain_of(node)}
            if ast.BitXor in kinds:
                raise ExpressionError("write a power as a**b, not a^b.")
            known = kinds <= OPERATORS.keys()
        case ast.Call(func=function, args=arguments, keywords=[]):
            _check_call(name_of(function) or ast.unparse(function), len(arguments))
            known = True
        case ast.UnaryOp(op=operator) | ast.BoolOp(op=operator):
            known = type(operator) in OPERATORS
        case ast.Compare(ops=operators):
            known = all(type(operator) in OPERATORS for operator in operators)
        case ast.Constant(value=value):
            known = isinstance(value, str) or (isinstance(value, int | float) and value < 1e308)
        case ast.Subscript(value=array, slice=index):
            known = bool(name_of(array) and re.fullmatch(r"-?\d{1,9}", ast.unparse(index)))
        case _:
            known = isinstance(node, ast.IfExp) or bool(name_of(node))
    if not known:
        raise ExpressionError(
            f"'{ast.unparse(node).replace(_KEYWORD_MARK, ''):.80}' is not allowed. A formula has "
            "numbers with decimal points, names, + - * / // % **, comparisons, and, or, not, "
            "if-else and functions such as sqrt."
        )
    for operand in operands_of(node):
        _check(operand, depth + 1)


def _check_call(name: str, count: int) -> None:
    if name not in _FUNCTIONS:
        raise ExpressionError(f"there is no function '{name:.80}'. {suggest(name, _FUNCTIONS)}")
    needed = 2 if name in OF_TWO else 1
    if count != needed and not (name in OF_SEVERAL and count > 1):
        raise ExpressionError(f"{name} takes {('one value', 'two values')[needed - 1]}.")


def is_condition(node: ast.AST) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()) | ast.Constant(value=bool()):
            return True
        case ast.IfExp(body=yes, orelse=no):
            return is_condition(yes) and is_condition(no)
    return False


def is_whole(node: ast.AST, whole: set[str]) -> bool:
    """Whether the node's value is an integer wherever the names in `whole` are."""
    match node:
        case _ if is_condition(node):
            return True
        case ast.Constant(value=value):
            return isinstance(value, int)
        case ast.Call(func=function) if name_of(function) not in ("abs", *OF_SEVERAL):
            return name_of(function) in _ROUNDING
        case ast.BinOp() if any(map(_may_give_fraction, chain_of(node))):
            return False
        case ast.IfExp(body=yes, orelse=no):
            return is_whole(yes, whole) and is_whole(no, whole)
    name = name_of(node)
    return name in whole if name else all(is_whole(part, whole) for part in operands_of(node))


def _may_give_fraction(step: ast.BinOp) -> bool:
    may_be_negative = not isinstance(step.right, ast.Constant)
    return isinstance(step.op, ast.Div) or (isinstance(step.op, ast.Pow) and may_be_negative)
