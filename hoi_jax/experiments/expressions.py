"""The one evaluator behind formulas, statistics, layers and checks.

Expressions are a subset of Python's, walked node by node. They reach only the names that they
are given and those in `functions`, so a config cannot import, open or write anything.
"""

import ast
import functools
import operator
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import ConfigError, NotInResults, unknown
from .functions import METHODS, NAMES


def _power(base: Any, exponent: Any) -> Any:
    # Python's integers would grow without limit, and NumPy's refuse negative powers.
    small = isinstance(base, int) and isinstance(exponent, int) and 0 <= exponent <= 64
    return base**exponent if small and abs(base) < 2**64 else (base * 1.0) ** exponent


_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
    ast.Pow: _power, ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.And: np.logical_and, ast.Or: np.logical_or, ast.Not: np.logical_not,
}  # fmt: skip
_NODES = (
    *_OPERATORS, ast.Constant, ast.Name, ast.Load, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare,
    ast.IfExp, ast.List, ast.Tuple, ast.Dict, ast.Call, ast.keyword, ast.Attribute, ast.Lambda,
    ast.arguments, ast.arg,
)  # fmt: skip
_INSTEAD = {
    ast.BitXor: "Write ** for a power.",
    ast.BitAnd: "Write 'and'.",
    ast.BitOr: "Write 'or'.",
    ast.Invert: "Write 'not'.",
    ast.Subscript: "Select with .sel(axis=value) or .isel(axis=position).",
}


@functools.cache
def parse(text: str) -> ast.expr:
    """The tree of `text`, if it uses only what is allowed."""
    try:
        tree = ast.parse(f"({text}\n)", mode="eval").body  # in brackets, it may span lines
    except SyntaxError as error:
        raise ConfigError(f"{text!r} is not an expression: {error.msg}") from None
    for node in ast.walk(tree):
        if not isinstance(node, _NODES):
            raise ConfigError(
                f"{text!r} uses {type(node).__name__}, which expressions do not have. "
                f"{_INSTEAD.get(type(node), '')}".strip()
            )
    return tree


def free_names(text: str) -> set[str]:
    """The names that `text` needs from outside, built-in ones included."""
    nodes = list(ast.walk(parse(text)))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    return {node.id for node in nodes if isinstance(node, ast.Name)} - bound


def require_names(text: str, names: Any) -> None:
    """Refuse `text` if it needs a name that is neither among `names` nor built in."""
    for name in sorted(free_names(text) - set(names) - set(NAMES)):
        raise unknown("name", name, [*names, *NAMES])


def evaluate(text: str, names: Mapping[Any, Any]) -> Any:
    """The value of `text`, in which `names` stand for their values."""
    try:
        with np.errstate(all="ignore"):
            return _value(parse(text), ChainMap(names, NAMES))  # type: ignore[arg-type]
    except ConfigError:
        raise
    except (
        ArithmeticError,
        LookupError,
        AttributeError,
        RecursionError,
        ValueError,
        TypeError,
    ) as e:
        raise ConfigError(f"cannot evaluate {text!r}: {e}") from e


@dataclass(frozen=True, repr=False)
class _Function:
    """A `lambda`, for settings that are functions, such as a search's path."""

    node: ast.Lambda
    names: dict[str, Any]

    def __call__(self, *values: Any) -> Any:
        given = dict(zip([arg.arg for arg in self.node.args.args], values, strict=True))
        return _value(self.node.body, ChainMap(given, self.names, NAMES))

    def __repr__(self) -> str:
        return f"{ast.unparse(self.node)} with {self.names}"


def _value(node: Any, names: Mapping[str, Any]) -> Any:
    def each(nodes: Any) -> list[Any]:
        return [_value(child, names) for child in nodes]

    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            if name not in names:
                raise unknown("name", name, set(names) - set(NAMES))
            return names[name]
        case ast.BinOp(left, op, right):
            return _OPERATORS[type(op)](*each([left, right]))
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](_value(operand, names))
        case ast.BoolOp(op, values):
            return functools.reduce(_OPERATORS[type(op)], each(values))
        case ast.Compare(left, ops, others):
            sides = each([left, *others])
            links = [_OPERATORS[type(op)](*sides[k : k + 2]) for k, op in enumerate(ops)]
            return functools.reduce(np.logical_and, links)
        case ast.IfExp(test, yes, no):
            return _value(yes if _value(test, names) else no, names)
        case ast.List(items) | ast.Tuple(items):
            return each(items)
        case ast.Dict(keys, values):
            return dict(zip(each(keys), each(values), strict=True))
        case ast.Lambda():
            used = {child.id for child in ast.walk(node) if isinstance(child, ast.Name)}
            own = [name for name in sorted(used & set(names)) if names[name] is not NAMES.get(name)]
            return _Function(node, {name: names[name] for name in own})
        case ast.Attribute(owner, name):
            return _attribute(_value(owner, names), name)
        case ast.Call(function, arguments, keywords):
            options = {str(keyword.arg): _value(keyword.value, names) for keyword in keywords}
            return _value(function, names)(*each(arguments), **options)
    raise ConfigError("expressions cannot unpack with ** or *")


def _attribute(owner: Any, name: str) -> Any:
    variables = getattr(owner, "variables", getattr(owner, "coords", ()))
    if name in variables:
        return owner[name]
    if name in ("sel", "isel"):
        return functools.partial(select, owner, name == "isel")
    if name in METHODS:
        return getattr(owner, name)
    raise unknown("variable or method", name, [*variables, *METHODS])


def select(data: Any, by_position: bool = False, /, **labels: Any) -> Any:
    """xarray's `sel` or `isel`, telling a value that was not run from a mistyped axis."""
    options = {key: labels.pop(key) for key in ("method", "drop") if key in labels}
    for axis, label in labels.items():
        if axis not in data.dims:
            raise unknown("axis", axis, data.dims)
        try:
            data = (data.isel if by_position else data.sel)({axis: label}, **options)
        except LookupError:
            raise NotInResults(f"the run has no {axis} = {label!r}") from None
    return data
