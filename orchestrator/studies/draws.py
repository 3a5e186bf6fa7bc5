"""Random settings. A draw depends on the campaign's seed, the run's number and the key, and on nothing else."""

import hashlib
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import multiply, rotate, unit
from ...units import DEGREE
from ..parts.keys import Keys, under
from ..scenario.nominal import dotted
from ..scenario.scenarios import Scenario, data_of, located, nominal_of, settings_of
from ..scenario.settings import Settings
from ..scenario.study import CampaignSettings, Distribution, key_parts

Changes = dict[str, Any]  # values by dotted key


class Draws:
    """The changes that a campaign makes to its scenario, run by run."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._seed = seed
        self._vary = (settings_of(scenario).campaign or CampaignSettings()).vary
        self._nominal: dict[str, Array | None] = {}
        for key in self._vary:
            with located(scenario), under("campaign", "vary", key):
                self._nominal[key] = _nominal(scenario, key)
                self._value(key, 1)  # refuses a distribution that does not fit its setting

    def of_run(self, run: int) -> Changes:
        noise_seed = int(self._generator("seed", run).integers(10**15))  # a spreadsheet keeps fifteen digits
        return {"seed": noise_seed} | {key: self._value(key, run) for key in self._vary}

    def _generator(self, key: str, run: int) -> np.random.Generator:
        digest = hashlib.sha256(repr((self._seed, run, key_parts(key))).encode()).digest()
        return np.random.Generator(np.random.PCG64(int.from_bytes(digest)))

    def _value(self, key: str, run: int) -> Any:
        law, nominal, generator = self._vary[key], self._nominal[key], self._generator(key, run)
        if law.values:
            shares = np.array(law.weights or np.ones(len(law.values)))
            return law.values[generator.choice(len(shares), p=shares / shares.sum())]
        if law.type == "attitude":
            return _on_sphere(generator, 4).tolist()
        if law.type == "direction":
            return _direction(law, nominal, generator).tolist()
        if law.type == "turn":
            return _rotated(law, _needed(nominal), generator).tolist()
        values = _numbers(law, nominal, generator)
        if key.endswith("inertia_kg_m2") and values.shape == (3, 3):  # a tensor stays symmetric
            values = np.triu(values) + np.triu(values, 1).T
        return values.tolist()


def _nominal(scenario: Scenario, key: str) -> Array | None:
    """The setting's numbers, if it has any: a list as it was written, and else as it was read or by default."""
    if key_parts(key)[0] == "nominal" and key_parts(key)[1:] and isinstance(settings_of(scenario), Settings):
        return _nominal(nominal_of(scenario), dotted(key_parts(key)[1:]))
    written: Any = data_of(scenario)
    read: Any = settings_of(scenario)
    for part in key_parts(key):
        if isinstance(read, Keys):
            fields = {field.alias or name: name for name, field in type(read).model_fields.items()}
            if part not in fields and not isinstance(written, list):
                raise InputError(f"there is no setting {part!r} here. {suggestion(str(part), fields)}")
            read = {alias: read.in_effect(name) for alias, name in fields.items()}
        written, read = _inside(written, part), _inside(read, part)
    as_written = isinstance(written, list) or isinstance(key_parts(key)[-1], int) or read is None
    for value in (written, read) if as_written else (read, written):
        try:
            numbers = np.array(value, dtype=float)
        except (TypeError, ValueError):
            continue
        if numbers.size and np.isfinite(numbers).all():
            return numbers
    return None


def _inside(holder: Any, part: str | int) -> Any:
    try:
        return holder[part]
    except (LookupError, TypeError):
        return None


def _needed(nominal: Array | None) -> Array:
    if nominal is None:
        raise InputError("this distribution starts from the setting's written value, and it has no default. Write one.")
    return nominal


def _numbers(law: Distribution, nominal: Array | None, generator: np.random.Generator) -> Array:
    """One independent draw for each element."""
    mean, sigma, low, high, spread = (
        np.squeeze(given or 0.0) for given in (law.mean, law.sigma, law.low, law.high, law.spread)
    )
    shape = max((given.shape for given in (mean, sigma, low, high, spread)), key=len)
    if nominal is not None and nominal.ndim:
        if shape not in ((), nominal.shape[-1:]):
            raise InputError(f"the setting has {nominal.shape[-1]} values, not {shape[0]}. Give as many, or one.")
        shape = nominal.shape
    if law.relative and not _needed(nominal).any():
        raise InputError("the written value is zero, and so is every multiple of it. Remove `relative`.")
    if not law.mean and not law.low:
        mean = np.ones(shape) if law.relative else _needed(nominal)
    if law.type == "normal":
        values = generator.normal(mean, sigma, shape)
    elif law.type == "log_uniform":
        values = np.exp(generator.uniform(np.log(low), np.log(high), shape))
    elif law.spread:
        values = generator.uniform(mean - spread, mean + spread, shape)
    else:
        values = generator.uniform(low, high, shape)
    return np.asarray(values * _needed(nominal) if law.relative else values)


def _on_sphere(generator: np.random.Generator, size: int) -> Array:
    vector = generator.standard_normal(size)
    return vector / np.linalg.norm(vector)


def _direction(law: Distribution, nominal: Array | None, generator: np.random.Generator) -> Array:
    span = law.length or [float(np.linalg.norm(_needed(nominal)))]
    if not span[-1]:
        raise InputError("a vector of length zero has no direction. Give `length`.")
    return _on_sphere(generator, 3) * generator.uniform(span[0], span[-1])


def _rotated(law: Distribution, nominal: Array, generator: np.random.Generator) -> Array:
    if nominal.shape not in ((3,), (4,)):
        raise InputError("only a quaternion or a vector can be rotated. Choose another type.")
    axis = _on_sphere(generator, 3)
    if law.angle_deg:
        angle_deg = generator.uniform(law.angle_deg[0], law.angle_deg[-1])
    else:  # the length of a rotation vector with three normal components
        angle_deg = float(np.linalg.norm(generator.normal(0, law.sigma_deg or 0, 3)))
    half = angle_deg * DEGREE / 2
    rotation = np.array([np.cos(half), *np.sin(half) * axis])
    return (
        evaluate(rotate, rotation, nominal)
        if len(nominal) == 3
        else evaluate(multiply, evaluate(unit, nominal), rotation)
    )
