"""The one evaluator behind formulas, statistics, layers and checks.

Expressions are a subset of Python's, walked node by node. They reach only the names that they
are given and those in `functions`, so a config cannot import, open or write anything.
"""

import ast
import functools
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..._core.user_code import describe_error, user_line
from ..errors import ConfigError, NotInResults, unknown
from .functions import ELEMENTWISE, METHODS, NAMES, REDUCTIONS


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


def attributes(text: str) -> list[tuple[str, str]]:
    """Every `name.attribute` in `text`."""
    dotted = [node for node in ast.walk(parse(text)) if isinstance(node, ast.Attribute)]
    return [(node.value.id, node.attr) for node in dotted if isinstance(node.value, ast.Name)]


def outcomes(text: str) -> list[str]:
    """The quoted words that the calls of `where` in `text` can give, from left to right."""
    words = []
    for node in ast.walk(parse(text)):
        match node:
            case ast.Call(ast.Name("where"), [_, *branches]):
                words += [branch for branch in branches if isinstance(branch, ast.Constant)]
    words.sort(key=lambda word: (word.lineno, word.col_offset))
    return [word.value for word in words if isinstance(word.value, str)]


def require_names(text: str, names: Collection[str]) -> None:
    """Refuse `text` if it needs a name that is neither among `names` nor built in."""
    for name in sorted(free_names(text) - set(names) - set(NAMES)):
        raise unknown("name", name, names, also=NAMES)


def keeps_other_axes(text: str, names: Collection[str]) -> bool:
    """Whether `text` is sure to treat each entry of an axis that it does not name by itself.

    `x.sum('species')` does, and `x.sum()` and `x / x.max()` do not. A function among `names`,
    which is the user's own, may do anything.
    """

    def is_text(node: ast.AST) -> bool:
        items = node.elts if isinstance(node, ast.List | ast.Tuple) else [node]
        return all(isinstance(item, ast.Constant) and isinstance(item.value, str) for item in items)

    def keeps(node: ast.AST) -> bool:
        match node:
            case ast.Call(ast.Name(name)):
                return name in ELEMENTWISE and name not in names
            case ast.Call(ast.Attribute(_, name), arguments, keywords) if name in REDUCTIONS:
                axes = arguments[:1] or [word.value for word in keywords if word.arg == "dim"]
                return bool(axes) and is_text(axes[0])
            case ast.Call(ast.Attribute(_, "sel" | "isel"), [], keywords):
                return all(isinstance(word.value, ast.Constant) for word in keywords)
            case ast.Call(ast.Attribute(_, name), arguments, keywords):
                return name in ELEMENTWISE and len(arguments) < 3 and not keywords
            case ast.List() | ast.Tuple():
                return is_text(node)
            case ast.Attribute(_, "size") | ast.Call() | ast.IfExp() | ast.Lambda() | ast.Dict():
                return False
        return True

    return all(map(keeps, ast.walk(parse(text))))


def evaluate(text: str, names: Mapping[Any, Any]) -> Any:
    """The value of `text`, in which `names` stand for their values."""
    try:
        with np.errstate(all="ignore"):
            return _compile(parse(text))(names)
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
        if user_line(e) is not None:
            raise ConfigError(describe_error(e)) from e
        raise ConfigError(f"cannot evaluate {text!r}: {e}") from e


def _compile(node: Any) -> Callable[[Mapping[str, Any]], Any]:
    """A node as a function of the names, since a search calls its path thousands of times."""

    def applied(function: Any, *children: Any) -> Any:
        parts = [_compile(child) for child in children]
        return lambda names: function(*[part(names) for part in parts])

    match node:
        case ast.Constant(value):
            return lambda names: value
        case ast.Name(name):
            return functools.partial(_named, name)
        case ast.BinOp(left, op, right):
            return applied(_OPERATORS[type(op)], left, right)
        case ast.UnaryOp(op, operand):
            return applied(_OPERATORS[type(op)], operand)
        case ast.BoolOp(op, values):
            return applied(lambda *terms: functools.reduce(_OPERATORS[type(op)], terms), *values)
        case ast.Compare(left, ops, others):
            return applied(functools.partial(_compare, ops), left, *others)
        case ast.IfExp(test, body, orelse):
            holds, yes, no = map(_compile, (test, body, orelse))
            return lambda names: yes(names) if holds(names) else no(names)
        case ast.List(items) | ast.Tuple(items):
            return applied(lambda *entries: list(entries), *items)
        case ast.Dict(keys, values):
            pairs = [ast.List([key, value]) for key, value in zip(keys, values, strict=True)]  # type: ignore[list-item]
            return applied(lambda *entries: dict(entries), *pairs)
        case ast.Lambda(signature, body):
            return functools.partial(_function, [arg.arg for arg in signature.args], _compile(body))
        case ast.Attribute(owner, name):
            return applied(lambda value: _attribute(value, name), owner)
        case ast.Call(function, arguments, []):
            return applied(operator.call, function, *arguments)
        case ast.Call(function, arguments, keywords) if all(word.arg for word in keywords):
            options = ast.Dict([ast.Constant(w.arg) for w in keywords], [w.value for w in keywords])
            return applied(
                lambda f, named, *given: f(*given, **named), function, options, *arguments
            )
    raise ConfigError("expressions cannot unpack with **")


def _named(name: str, names: Mapping[str, Any]) -> Any:
    if name not in names and name not in NAMES:
        raise unknown("name", name, names)
    return names[name] if name in names else NAMES[name]


def _compare(ops: list[ast.cmpop], *sides: Any) -> Any:
    links = [_OPERATORS[type(op)](*sides[k : k + 2]) for k, op in enumerate(ops)]
    return functools.reduce(np.logical_and, links)


def _function(arguments: list[str], body: Any, names: Mapping[str, Any]) -> Callable[..., Any]:
    known = dict(names)  # as they are now, whatever is set later
    return lambda *values: body(known | dict(zip(arguments, values, strict=True)))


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
