"""Solar arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ....fmus.sources import DeclaredSource
from ....models.core.arrays import Array
from ....models.spacecraft.solar_arrays import solar_array
from ....reports.page import Marks, Section
from ...cosimulation.master import Trace
from ...cosimulation.system import Component, Link, Signal, Wiring
from ..keys import LARGEST, Count, Direction, Keys, NotNegative, Parameters, Positive, SettingError
from ..part import Review, RunTraces
from ..signals import ATTITUDE, SUN_DIRECTION, SUNLIT

_USUAL_SHARPNESS = 20  # open-circuit voltage per diode voltage, which gives a fill factor of 0.81
_SHARPEST = 200


class SolarCell(Keys):
    """One cell's current-voltage curve, in full sunlight along its normal."""

    open_circuit_V: Positive
    short_circuit_A: Positive
    diode_V: Positive | None = None
    series_ohm: NotNegative = 0
    shunt_ohm: Positive = LARGEST

    @model_validator(mode="after")
    def _has_a_curve(self) -> Self:
        ratio = self.open_circuit_V / self.short_circuit_A
        bound = f"open_circuit_V / short_circuit_A, which is {ratio:.4g}"
        if self.series_ohm >= ratio:
            raise SettingError("series_ohm", f"the short-circuit current could not flow. Give less than {bound}.")
        if self.shunt_ohm <= ratio:
            raise SettingError("shunt_ohm", f"the open-circuit voltage could not build up. Give more than {bound}.")
        if self.diode_V and not 1 <= self.open_circuit_V / self.diode_V <= _SHARPEST:
            raise SettingError(
                "diode_V",
                f"no cell has such a curve. Give {self.open_circuit_V / _SHARPEST:.3g} to {self.open_circuit_V:g}: "
                "the ideality factor times 0.026 V, summed over the cell's junctions.",
            )
        return self


class SolarArray(Keys):
    cell: SolarCell
    cells: Annotated[Count, Field(ge=1)]
    strings: Annotated[Count, Field(ge=1)] = 1
    normal: Direction = [0, 0, 1]
    turns_about: Direction | None = None
    max_voltage_V: Positive = LARGEST
    max_current_A: Positive = LARGEST
    period_s: Positive | None = None

    @model_validator(mode="after")
    def _fixed_or_turning(self) -> Self:
        self.at_most_one_of("normal", "turns_about")
        return self

    def values(self) -> Parameters:
        """The model's parameters."""
        cell = self.cell
        return {
            "cells": self.cells,
            "strings": self.strings,
            "max_voltage": self.max_voltage_V,
            "max_current": self.max_current_A,
            "open_circuit_voltage": cell.open_circuit_V,
            "short_circuit_current": cell.short_circuit_A,
            "diode_voltage": cell.diode_V or cell.open_circuit_V / _USUAL_SHARPNESS,
            "series_resistance": cell.series_ohm,
            "shunt_resistance": cell.shunt_ohm,
            "axis" if self.turns_about else "normal": self.turns_about or self.normal,
        }

    def wiring(self, name: str) -> Wiring:
        """In the true attitude and sunlight."""
        component = Component.of(
            name, DeclaredSource(solar_array(bool(self.turns_about))), self.values(), self.period_s
        )
        return Wiring([component], [Link(each, Signal(name, each.port)) for each in (ATTITUDE, SUN_DIRECTION, SUNLIT)])


@dataclass(frozen=True)
class ArrayReview(Review):
    names: Sequence[str]

    def powers(self, trace: Trace) -> dict[str, Array]:
        return {name: trace.signals[key] for name in self.names if (key := Signal(name, "power")) in trace.signals}

    def sections(self, run: RunTraces, marks: Marks) -> list[Section]:
        from ....reports.plots import time_plot  # late: it brings Matplotlib

        if not (powers := self.powers(run.recorded)):
            return []
        lines = powers | ({"all together": np.sum(list(powers.values()), axis=0)} if len(powers) > 1 else {})
        means = ", ".join(f"{name} {values.mean():.4g} W" for name, values in lines.items())
        plot = time_plot(run.recorded.time_s, lines, "Power, W", marks=marks)
        return [Section("Solar arrays", [f"Mean power: {means}.", plot])]
