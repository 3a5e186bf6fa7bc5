"""A scenario's value for a parameter or a constant input, checked against its port."""

import re
from math import prod

import numpy as np

from ...errors import InputError, suggestion
from ...fmus.ports import FLOAT_TYPES, WIDE_TYPES, FmuVariable, Port, Values


def checked_values(where: str, port: Port, value: object, *, infinite: bool) -> Values:
    """The value, flat. `infinite` is for FMUs from other tools, in which it can stand for no limit."""
    variable = port.elements[0].variable
    if variable.start is None:
        raise InputError(f"{where} is computed, so it takes no value. Set a parameter or an input.")
    if variable.type in FLOAT_TYPES:
        return _shaped(where, port, _numbers(where, value, infinite))
    given = np.array(value, dtype=object)
    if not variable.numeric:
        return np.array([_text(where, variable, str(text)) for text in _shaped(where, port, given)], dtype=object)
    items = [_item(where, variable, item) for item in given.ravel()]
    numbers = _shaped(where, port, _numbers(where, items, infinite).reshape(given.shape))
    if variable.type in WIDE_TYPES:
        numbers = np.array(
            [a if isinstance(a, int) else b for a, b in zip(items, numbers.tolist(), strict=True)], object
        )
    if where.partition(".")[2] == "seed" and variable.whole_range:  # a campaign's seeds have fifteen digits
        numbers = numbers % max(1, variable.whole_range[1] + 1)
    for element, number in zip(port.elements, numbers.tolist(), strict=True):
        _check_fits(where, element.variable, element.in_variable(number))
    return numbers


def _numbers(where: str, value: object, infinite: bool) -> Values:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if np.isnan(numbers).any() or (np.isinf(numbers).any() and not infinite):
        raise InputError(f"{where} takes {'finite ' * (not infinite)}numbers, in rows of equal length.")
    return numbers


def _shaped(where: str, port: Port, values: Values) -> Values:
    if values.shape not in (port.shape, (prod(port.shape),)) and not values.size == prod(port.shape) == 1:
        raise InputError(f"{where} has the shape {list(port.shape)}, not {list(values.shape)}.")
    return values.ravel()


def _item(where: str, variable: FmuVariable, item: object) -> object:
    if not (variable.items and isinstance(item, str)):
        return item
    if item not in variable.items:
        raise InputError(f"{where} has no item {item!r}. {suggestion(item, variable.items)}")
    return variable.items[item]


def _text(where: str, variable: FmuVariable, text: str) -> str:
    if variable.type == "Binary" and not re.fullmatch(r"([0-9A-Fa-f]{2})*", text):
        raise InputError(f'{where} is binary. Give pairs of hexadecimal digits in quotes, such as "00ff".')
    return text


def _check_fits(where: str, variable: FmuVariable, number: float) -> None:
    if variable.sizes_arrays and number != variable.start_or_zero[0]:
        raise InputError(f"{where} gives the size of arrays, and cannot be changed. Export the FMU with this size.")
    if (bounds := variable.whole_range) and not (bounds[0] <= number <= bounds[1] and number == round(number)):
        raise InputError(f"{where} takes whole numbers from {bounds[0]} to {bounds[1]}, not {number:g}.")
