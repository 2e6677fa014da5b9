"""Holds the arguments of the public functions to their annotations.

Left to Python, `drop_incomplete="no"` would be true, and `cluster=0` would mean no clusters.
"""

import inspect
import reprlib
from collections.abc import Callable, Iterable
from functools import wraps
from numbers import Integral, Real
from types import UnionType
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

from estimata.memory import exhausted
from estimata.registry.errors import InputError

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

# By the name of the annotation's class, so that pandas need not be imported.
_WORDS = {
    "str": "text",
    "bool": "True or False",
    "int": "a whole number",
    "float": "a number",
    "PathLike": "a path",
    "DataFrame": "a DataFrame",
    "Callable": "a function",
    "Iterable": "a list of such",
    "NoneType": "None",
}


def checked(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        bound = signature.bind(*args, **kwargs)
        for name, value in bound.arguments.items():
            bound.arguments[name] = accepted(name, value, signature.parameters[name].annotation)
        try:
            return function(*bound.args, **bound.kwargs)
        except MemoryError:
            pass  # leaving the handler frees what the job held
        raise InputError(exhausted())

    return call


def accepted(name: str, value: Any, annotation: Any) -> Any:
    """The value, with several names as a list. An annotation of other kinds admits anything."""
    kinds = _alternatives(annotation)
    words = [_WORDS.get(kind.__name__) for kind in kinds]
    if None in words:
        return value
    if _fits(value, annotation):
        return bool(value) if annotation is bool else value
    if isinstance(value, Iterable):
        for several in (kind for kind in kinds if get_origin(kind) is Iterable):
            items = list(value)
            if all(_fits(item, get_args(several)[0]) for item in items):
                return items
    *others, last = (word for word in words if word and word != "None")
    wanted = f"{', '.join(others)} or {last}" if others else last
    plain = value is None or isinstance(value, str | Real | list | tuple)
    found = reprlib.repr(value) if plain else f"a value of type {type(value).__name__}"
    raise InputError(f"the argument {name} must be {wanted}, not {found}.")


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)


def _fits(value: Any, annotation: Any) -> bool:
    return any(_is_one(value, get_origin(kind) or kind) for kind in _alternatives(annotation))


def _is_one(value: Any, kind: type) -> bool:
    # NumPy's truth values are neither bool nor numbers, but have that name.
    truth = type(value).__name__ == "bool"
    if kind is bool:
        return truth or (isinstance(value, Integral) and value in (0, 1))
    if kind in (int, float):
        return not truth and isinstance(value, Integral if kind is int else Real)
    return kind is not Iterable and isinstance(value, kind)
