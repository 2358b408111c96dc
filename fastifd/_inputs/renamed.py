"""Keep an argument's older name working."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def fine_means_onto(function: Function) -> Function:
    """`onto` is the grid that a result lies on. Released programs may call it `fine`."""

    @functools.wraps(function)
    def with_either_name(*arguments: Any, **keywords: Any) -> Any:
        if "fine" in keywords and "onto" not in keywords:
            keywords["onto"] = keywords.pop("fine")
        return function(*arguments, **keywords)

    return cast(Function, with_either_name)
