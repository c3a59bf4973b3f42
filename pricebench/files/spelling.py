"""From a problem as it was typed to the keys and values that `Problem.parse` takes."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, time, timedelta
from difflib import get_close_matches
from functools import cache, lru_cache
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from pricebench.checking import Checked
from pricebench.errors import InvalidProblem
from pricebench.files.numbers import Mark, read_list, read_number
from pricebench.problems.problem import MODELS, PRODUCTS

_FLAGS = dict.fromkeys(["true", "yes", "y", "1"], True) | dict.fromkeys(["false", "no", "n", "0"], False)
_TIMES = date, time, timedelta


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A name in lower case, with underscores for spaces and dashes."""
    plain = unicodedata.normalize("NFKC", name).replace("\u200b", "").strip().casefold()
    return re.sub(r"[\s_\-‐‑–—]+", "_", plain)


def respelt(name: Any, valid: Iterable[str]) -> Any:
    """The valid name that differs from this one only in case, spaces and dashes; or else the name as it is."""
    return _respelt(name, tuple(valid)) if isinstance(name, str) else name


@lru_cache(maxsize=4096)
def _respelt(name: str, valid: tuple[str, ...]) -> str:
    wanted = folded(name).replace("_", "")
    return next((each for each in valid if folded(each).replace("_", "") == wanted), name.strip())


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


@dataclass(frozen=True)
class Shape:
    """What a key can hold."""

    choices: tuple[str, ...]
    kinds: frozenset[type]
    is_required: bool
    has_default: bool
    """Whether leaving it out stands for some value."""


@cache
def shapes_of(*parts: type[Checked]) -> dict[str, Shape]:
    shapes = {}
    for part in parts:
        for key, field in part.model_fields.items():
            leaves = list(_leaves(field.annotation))
            choices = tuple(leaf for leaf in leaves if isinstance(leaf, str))
            kinds = frozenset(leaf for leaf in leaves if isinstance(leaf, type))
            shapes[key] = Shape(
                choices, kinds, field.is_required(), not field.is_required() and field.default is not None
            )
    if "volatility" in shapes:
        shapes["option_price"] = Shape((), frozenset([float]), is_required=False, has_default=False)
    return shapes


def with_folded_keys(given: Mapping[Any, Any]) -> dict[str, Any]:
    terms: dict[str, Any] = {}
    for key, value in given.items():
        if is_blank(value):
            continue
        if (name := folded(str(key))) in terms:
            raise InvalidProblem(f"{name} is given twice, once as {key!r}; keep one.")
        terms[name] = value
    return terms


def respelt_problem(given: Mapping[Any, Any], mark: Mark | None = ".") -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem's own keys with their values read; and the other keys, folded, with theirs untouched."""
    others = with_folded_keys(given)
    terms: dict[str, Any] = {}
    if "id" in others:
        label = others.pop("id")
        terms["id"] = str(int(label)) if isinstance(label, float) and label.is_integer() else str(label).strip()
    for plugins in (MODELS, PRODUCTS):
        if plugins.kind not in others:
            raise InvalidProblem(f"{plugins.kind} is missing. Choose from: {', '.join(plugins.names())}.")
        terms[plugins.kind] = respelt(others.pop(plugins.kind), plugins.names())
    shapes = shapes_of(MODELS.get(terms["model"]), PRODUCTS.get(terms["product"]))
    for typed in list(others):
        key = typed if typed in shapes else respelt(typed, shapes)
        if key in shapes and key not in terms:
            value = others.pop(typed)
            try:
                terms[key] = read_value(value, shapes[key], mark)
            except ValueError as fault:
                raise InvalidProblem(f"{key} = {str(value)[:60]!r} {fault}.") from None
    return terms, others


def is_plain_label(label: Any) -> bool:
    """Whether an id reads the same with and without respelling."""
    return label is None or type(label) is int or (type(label) is str and label != "" and label == label.strip())


@lru_cache(maxsize=256)
def respelling_keeps(keys: tuple[Any, ...], others: tuple[tuple[Any, Any], ...]) -> bool:
    """Whether a problem with these keys needs no respelling, given those of its values that are not numbers."""
    words = {key: value for key, value in others if value is not None}
    if not all(type(value) is str and value[:1].isalpha() for value in words.values()):
        return False
    sample = {key: 1.0 for key in keys if key != "id" and (key, None) not in others} | words
    try:
        return respelt_problem(sample) == (sample, {})
    except InvalidProblem:
        return False


def read_value(value: Any, shape: Shape, mark: Mark | None) -> Any:
    if isinstance(value, _TIMES):
        raise ValueError("is a date or time, where a number is needed; times are in years")
    if isinstance(value, list):
        return [read_value(item, shape, mark) for item in value]
    if not isinstance(value, str):
        return value
    if shape.choices and tuple in shape.kinds and len(words := re.findall(r"[^\s;|,\[\]()'\"]+", value)) > 1:
        return [respelt(word, shape.choices) for word in words]
    if shape.choices and ((choice := respelt(value, shape.choices)) in shape.choices or not re.search(r"\d", value)):
        return choice
    if bool in shape.kinds:
        return _FLAGS.get(folded(value), value)
    try:
        return read_list(value, mark) if tuple in shape.kinds else read_number(value.strip(), mark)
    except ValueError:
        if str in shape.kinds:
            return value.strip()
        raise


def refuse_lookalikes(terms: Mapping[str, Any], others: Mapping[str, Any]) -> None:
    """A book may carry columns of its own, but not one that was probably meant as a key of this problem."""
    kinds = MODELS.get(terms["model"]), PRODUCTS.get(terms["product"])
    absent = {
        key: shape
        for key, shape in shapes_of(*kinds).items()
        if key not in terms and (shape.is_required or shape.has_default)
    }
    # Numbers that may be left out, such as a risk premium. Only a slip of a letter or two is taken to mean one.
    optional = [
        key for key, shape in shapes_of(*kinds).items() if shape.kinds == {float, NoneType} and key not in terms
    ]
    for column, value in others.items():
        meant = (
            _nearest(column, tuple(absent))
            or _misspelt(column, tuple(optional))
            or next(
                (
                    key
                    for key, shape in absent.items()
                    if shape.has_default and respelt(value, shape.choices) in shape.choices
                ),
                None,
            )
        )
        if meant:
            raise InvalidProblem(
                f"unknown key {column!r}. Did you mean {meant!r}? Rename it to that, or give {meant} beside it."
            )
        if column in every_shape():
            raise InvalidProblem(
                f"{column} is no key of {terms['model']} or {terms['product']}; leave it empty in this row."
            )


@lru_cache(maxsize=4096)
def _nearest(column: str, keys: tuple[str, ...]) -> str | None:
    if close := get_close_matches(column, keys, n=1, cutoff=0.75):
        return close[0]
    # A shortened or lengthened name, such as `div` or `exercise_style`.
    words = [word for word in re.split(r"[\W_]+", column) if len(word) > 2 and word not in ("date", "dates", "type")]
    is_short = len(words) == 1 and words[0] == column
    for key in keys:
        parts = key.split("_")
        if any(part.startswith(word) for word in words for part in (parts if is_short else parts[:1])):
            return key
    return "dividend_yield" if column == "q" and "dividend_yield" in keys else None


@lru_cache(maxsize=4096)
def _misspelt(column: str, keys: tuple[str, ...]) -> str | None:
    return next(iter(get_close_matches(column, keys, n=1, cutoff=0.88)), None)


def every_shape() -> dict[str, Shape]:
    """The keys of every installed model and product."""
    return shapes_of(*MODELS.working(), *PRODUCTS.working())


def _leaves(annotation: Any) -> Iterable[Any]:
    """The plain types and literal names inside an annotation."""
    origin = get_origin(annotation)
    if origin is None:
        yield annotation
    elif origin is Literal:
        yield from get_args(annotation)
    else:
        if origin in (tuple, list):
            yield tuple
        for inner in get_args(annotation):
            if not isinstance(inner, str | list):
                yield from _leaves(inner)
