"""The models that ship with attitwin, by name."""

from collections.abc import Callable

from ..errors import InputError, suggestion
from .actuators import torque_actuator
from .declaration import Model
from .plants import rigid_body
from .programs import torque_program

LIBRARY: dict[str, Callable[..., Model]] = {
    declare.__name__: declare for declare in (rigid_body, torque_actuator, torque_program)
}


def library_function(name: str) -> Callable[..., Model]:
    """The function that declares the model of that name. Its arguments, all optional, set the model's sizes."""
    if name not in LIBRARY:
        raise InputError(f"There is no model {name!r}. {suggestion(name, LIBRARY)}")
    return LIBRARY[name]
