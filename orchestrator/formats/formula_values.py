"""Evaluates the syntax tree of a formula on NumPy arrays."""

import ast
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from orchestrator.formats.decimals import as_decimal, calculate
from orchestrator.formats.formula_syntax import (
    OF_AN_ARRAY,
    OF_ONE,
    OF_SEVERAL,
    OF_TWO,
    OPERATORS,
    ExpressionError,
    chain_of,
    name_of,
    operands_of,
)


def _has_text(array: Any) -> bool:
    return array.dtype.kind == "U" or (array.dtype == object and str in map(type, array.flat))


def as_floats(value: Any) -> Any:
    array = np.asarray(value)
    if _has_text(array):
        raise ExpressionError("text can only be compared, with == or !=.")
    return array.astype(float)


def evaluate(node: ast.AST, values: Mapping[str, Any], arrays: bool, decimal: bool) -> Any:
    """The value of a node.

    With `arrays`, a name is an array that may be indexed or reduced. With `decimal`, 0.1 + 0.2 is
    0.3.
    """

    def call(function: str, *operands: Any) -> Any:
        if function in ("equal", "not_equal"):
            plain = [np.asarray(operand) for operand in operands]
            if any(map(_has_text, plain)):
                return getattr(np, function)(*(array.astype(object) for array in plain))
        numbers = map(as_floats, operands)
        return calculate(function, *numbers) if decimal else getattr(np, function)(*numbers)

    def apply(operator: ast.AST, *operands: Any) -> Any:
        return call(OPERATORS[type(operator)], *operands)

    if name := name_of(node):
        return values[name]
    evaluated = (evaluate(operand, values, arrays, decimal) for operand in operands_of(node))
    if steps := chain_of(node):  # term by term, so that a long sum takes little memory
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
            return np.where(*map(as_floats, parts))
        case ast.Call(func=ast.Name(id=called)) if called in OF_SEVERAL and len(parts) > 1:
            return reduce(partial(call, OF_SEVERAL[called]), parts)
        case ast.Call(func=ast.Name(id=called)) if called not in OF_AN_ARRAY:
            return call((OF_ONE | OF_TWO)[called], *parts)
    if not arrays:
        part = name_of(node.func) if isinstance(node, ast.Call) else ast.unparse(node)
        raise ExpressionError(f"'{part}' needs an array here, and no parameter is one.")
    array = as_floats(parts[0])
    if not isinstance(node, ast.Call):
        return array[int(parts[1])]
    function = str(name_of(node.func))
    result = getattr(np, function)(array)
    is_rounded = decimal and function in ("sum", "mean")
    return as_decimal(result, getattr(np, function)(np.abs(array))) if is_rounded else result
