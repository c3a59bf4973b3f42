"""What every level of a search would work out again."""

from collections.abc import Callable
from functools import wraps
from operator import is_
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def remembering_last(function: F) -> F:
    """Keep the answer while the arguments are the very same objects. Hashing a problem would cost more than it saves.

    Callers share the answer, so none may change it.
    """
    latest: list[tuple[tuple[object, ...], object]] = []

    @wraps(function)
    def remembered(*arguments: object) -> object:
        for known, answer in latest[:]:
            if all(map(is_, known, arguments)):
                return answer
        latest[:] = [(arguments, answer := function(*arguments))]
        return answer

    return cast(F, remembered)
