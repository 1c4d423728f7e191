"""Formulas in a campaign file: arithmetic, comparisons and the usual functions.

Python's parser reads the text, and `formula_values.py` walks the tree. Nothing is passed to `eval`.
All numbers are floats and there are no loops, so the time is bounded by the length of the text.
Evaluators such as simpleeval cannot apply `and`, `if` or `a < b < c` to whole arrays.
"""

import ast
import math
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from orchestrator.errors import suggest
from orchestrator.formats.formula_syntax import (
    ExpressionError,
    is_condition,
    is_whole,
    names_in,
    parse_formula,
)

CONSTANTS = {"pi": math.pi, "e": math.e}


class MissingElement(ExpressionError):
    """An array is too short for a formula's index."""


@dataclass(frozen=True)
class Expression:
    text: str
    decimal: bool = True  # whether 0.1 + 0.2 is 0.3; formats 1 and 2 computed in plain floats

    def __getstate__(self) -> dict[str, Any]:
        """Leave the tree out of a pickle, as that of a long sum is too deep for one."""
        return {"text": self.text, "decimal": self.decimal}

    @cached_property
    def tree(self) -> ast.expr:
        return parse_formula(self.text)

    @cached_property
    def names(self) -> list[str]:
        """The names of the values that it reads, as Python normalises them."""
        return list(dict.fromkeys(names_in(self.tree)))

    @property
    def words(self) -> list[str]:
        """The quoted texts in the formula."""
        constants = (node.value for node in ast.walk(self.tree) if isinstance(node, ast.Constant))
        return [value for value in constants if isinstance(value, str)]

    @property
    def is_condition(self) -> bool:
        return is_condition(self.tree)

    def reads(self, known: Collection[str]) -> list[str]:
        """Those of the `known` names that it reads. Any other name but a constant is an error."""
        spelled = {normal_name(name): name for name in known}
        for name in self.names:
            if name not in spelled and name not in CONSTANTS:
                raise ExpressionError(f"'{name}' is unknown. {suggest(name, known)}")
        return [spelled[name] for name in self.names if name in spelled]

    def is_whole(self, whole: Collection[str]) -> bool:
        """Whether its value is an integer wherever those named in `whole` are."""
        return is_whole(self.tree, set(map(normal_name, whole)))

    def __call__(self, values: Mapping[str, Any], *, arrays: bool = False) -> Any:
        """Its value, element by element. With `arrays`, a value is an array to index or reduce."""
        # Slots import this module, and most never need NumPy.
        import numpy as np

        from orchestrator.formats.formula_values import as_floats, evaluate

        known = {**CONSTANTS, **{normal_name(name): values[name] for name in self.reads(values)}}
        try:
            with np.errstate(all="ignore"):
                return as_floats(evaluate(self.tree, known, arrays, self.decimal))
        except ExpressionError:
            raise
        except IndexError as error:
            raise MissingElement(f"no such element ({error}).") from None
        except ValueError:
            raise ExpressionError("it combines arrays of different lengths.") from None


def normal_name(name: str) -> str:
    """A name as Python's parser spells it: the micro sign becomes the letter mu."""
    return unicodedata.normalize("NFKC", name)
