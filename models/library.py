"""The models that ship with attitwin, by name: every function in these folders that is marked `library_model`."""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache
from pathlib import Path

from ..errors import InputError, suggestion
from .core.declaration import MARKED, Model


@cache
def library() -> dict[str, Callable[..., Model]]:
    """The functions that declare them, in the order of their files."""
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        importlib.import_module(module.name)
    return dict(sorted(MARKED.items(), key=lambda item: item[1].__module__))


def library_function(name: str) -> Callable[..., Model]:
    """The function that declares the model of that name. Its arguments, all optional, set the model's sizes."""
    if name not in library():
        raise InputError(f"There is no model {name!r}. {suggestion(name, library())}")
    return library()[name]
