"""The built-in functions, and what is known of the Modelica Standard Library by its meaning."""

import math
import re
from collections.abc import Callable
from functools import partial, reduce

import casadi as ca
import numpy as np

from ..layout import column
from .solving import solve_linear
from .syntax import Refusal
from .tensors import Tensor, concatenated, elementwise, joined, misfit, operate

_QUANTITIES = {
    "1": "DimensionlessRatio PerUnit Efficiency CoefficientOfFriction Emissivity",
    "s": "Time Duration Period",
    "Hz": "Frequency",
    "s-1": "DampingCoefficient Damping",
    "rad": "Angle",
    "rad/s": "AngularVelocity AngularFrequency",
    "rad/s2": "AngularAcceleration",
    "m": "Length Position Distance Radius Diameter Height Breadth Thickness PathLength Wavelength",
    "m2": "Area",
    "m3": "Volume",
    "m4": "SecondMomentOfArea",
    "m/s": "Velocity",
    "m/s2": "Acceleration",
    "kg": "Mass",
    "kg/s": "MassFlowRate",
    "kg/m": "LinearDensity",
    "kg/m3": "Density",
    "kg.m2": "Inertia MomentOfInertia",
    "kg.m/s": "Momentum",
    "kg.m2/s": "AngularMomentum",
    "N": "Force Weight",
    "N.s": "Impulse",
    "N/m": "TranslationalSpringConstant",
    "N.s/m": "TranslationalDampingConstant",
    "N.m": "Torque MomentOfForce",
    "N.m.s": "AngularImpulse",
    "N.m/rad": "RotationalSpringConstant",
    "N.m.s/rad": "RotationalDampingConstant",
    "N.m/A": "ElectricalTorqueConstant",
    "Pa": "Pressure AbsolutePressure Stress ModulusOfElasticity",
    "Pa.s": "DynamicViscosity",
    "J": "Energy Work KineticEnergy PotentialEnergy Heat",
    "W": "Power ActivePower HeatFlowRate",
    "W/m2": "Irradiance HeatFlux",
    "K": "Temperature ThermodynamicTemperature TemperatureDifference",
    "J/K": "HeatCapacity",
    "J/(kg.K)": "SpecificHeatCapacity",
    "W/K": "ThermalConductance",
    "K/W": "ThermalResistance",
    "A": "Current ElectricCurrent",
    "V": "Voltage ElectricPotential",
    "C": "Charge ElectricCharge",
    "ohm": "Resistance",
    "S": "Conductance",
    "H": "Inductance",
    "H/m": "Permeability",
    "F": "Capacitance",
    "T": "MagneticFluxDensity",
    "Wb": "MagneticFlux",
    "Wb.m": "MagneticDipoleMoment",
    "A/m": "MagneticFieldStrength Magnetization",
    "A.m2": "ElectromagneticMoment MagneticMoment",
}
_OTHER_UNITS = {"Angle_deg": "deg", "AngularVelocity_rpm": "rev/min", "Temperature_degC": "degC"}
# Each type's base, unit and prefix.
TYPES = {
    **{name: (name, "", "") for name in ("Real", "Integer", "Boolean", "String")},
    **{
        f"Modelica.Units.SI.{name}": ("Real", unit, "") for unit, names in _QUANTITIES.items() for name in names.split()
    },
    **{f"Modelica.Units.NonSI.{name}": ("Real", unit, "") for name, unit in _OTHER_UNITS.items()},
    **{
        f"Modelica.Blocks.Interfaces.{base}{way}": (base, "", way.lower())
        for base in ("Real", "Integer", "Boolean")
        for way in ("Input", "Output")
    },
}
_NUMBERS = {  # as in version 4.0 of the library
    "pi": math.pi,
    "e": math.e,
    "D2R": math.pi / 180,
    "R2D": 180 / math.pi,
    "eps": 1e-15,
    "small": 1e-60,
    "inf": 1e60,
    "c": 299792458.0,
    "g_n": 9.80665,
    "G": 6.67430e-11,
    "k": 1.380649e-23,
    "R": 8.31446261815324,
    "sigma": 5.670374419184431e-8,
    "mu_0": 4 * math.pi * 1.00000000055e-7,
    "T_zero": -273.15,
}
CONSTANTS = {f"Modelica.Constants.{name}": value for name, value in _NUMBERS.items()}


def in_version_4(name: str) -> str:
    """The present name of what version 3 of the library had under SIunits."""
    name = re.sub(r"^Modelica\.SIunits\.Conversions\.NonSIunits\b", "Modelica.Units.NonSI", name)
    name = re.sub(r"^Modelica\.SIunits\.Conversions\b", "Modelica.Units.Conversions", name)
    return re.sub(r"^Modelica\.SIunits\b", "Modelica.Units.SI", name)


def call_library(name: str, arguments: list[Tensor], whole: Callable[[Tensor], int]) -> Tensor:
    """`whole` gives the number that an argument must be before the run."""
    try:
        if name in _SIZED:
            return _SIZED[name](whole, *arguments)
        if name in _ON_SCALARS and len(arguments) == 1 + (name.rpartition(".")[2] in _BINARY):
            return elementwise(name, _ON_SCALARS[name], *arguments)
        if name in _ON_ARRAYS:
            return _ON_ARRAYS[name](*arguments)
    except (TypeError, ValueError):  # the wrong number of arguments, or of dimensions
        pass
    raise misfit(name, *arguments)


def _shaped(fits: bool) -> None:
    if not fits:
        raise ValueError


def _root(x: ca.SX) -> ca.SX:
    """With the slope 0 at 0, so that a term such as w sqrt(w w) can be differentiated at rest."""
    return ca.sqrt(x + (x == 0)) * (x != 0)


def _truncated(x: ca.SX) -> ca.SX:
    return ca.sign(x) * ca.floor(ca.fabs(x))


def _reduced(function: Callable[[ca.SX, ca.SX], ca.SX], empty: float, a: Tensor) -> Tensor:
    return Tensor((), reduce(function, a.elements or [ca.SX(empty)]))


def _extreme(function: Callable[[ca.SX, ca.SX], ca.SX], empty: float, a: Tensor, b: Tensor | None = None) -> Tensor:
    return elementwise("min or max", function, a, b) if b else _reduced(function, empty, a)


def _cross(a: Tensor, b: Tensor) -> Tensor:
    _shaped(a.shape == b.shape == (3,))
    return Tensor((3,), column([ca.cross(a.flat, b.flat)]))


def _skew(a: Tensor) -> Tensor:
    _shaped(a.shape == (3,))
    return Tensor.of_matrix(ca.skew(a.flat), (3, 3))


def _diagonal(a: Tensor) -> Tensor:
    (size,) = a.shape
    return Tensor.of_matrix(ca.diag(a.flat), (size, size))


def _outer_product(a: Tensor, b: Tensor) -> Tensor:
    (rows,), (columns,) = a.shape, b.shape
    return Tensor.of_matrix(ca.mtimes(a.flat, b.flat.T), (rows, columns))


def _symmetric(a: Tensor) -> Tensor:
    _shaped(len(a.shape) == 2 and a.shape[0] == a.shape[1])
    return a.take(np.minimum(a.places, a.places.T))


def _vector(a: Tensor) -> Tensor:
    _shaped(sum(size > 1 for size in a.shape) <= 1)
    return a.take(a.places.ravel())


def _length(a: Tensor) -> Tensor:
    _shaped(len(a.shape) == 1)
    return Tensor((), _root(ca.sumsqr(a.flat)))


def _normalized(a: Tensor) -> Tensor:
    return Tensor(a.shape, a.flat / ca.fmax(_length(a).flat, 100 * _NUMBERS["eps"]))


def _solved(a: Tensor, b: Tensor) -> Tensor:
    _shaped(len(b.shape) in (1, 2) and a.shape == b.shape[:1] * 2)
    values, regular = solve_linear(a.matrix, b.matrix)
    return Tensor.of_matrix(values / regular, b.shape)  # not finite if it is singular


def _filled(whole: Callable[[Tensor], int], value: Tensor, *sizes: Tensor) -> Tensor:
    _shaped(bool(sizes))
    return value.take(np.broadcast_to(value.places, (*map(whole, sizes), *value.shape)))


def _identity(whole: Callable[[Tensor], int], size: Tensor) -> Tensor:
    return Tensor.of(np.eye(whole(size)))


def _size(whole: Callable[[Tensor], int], a: Tensor, axis: Tensor | None = None) -> Tensor:
    _shaped(not axis or 1 <= whole(axis) <= len(a.shape))
    return Tensor.of(a.shape[whole(axis) - 1] if axis else a.shape)


def _cat(whole: Callable[[Tensor], int], axis: Tensor, *parts: Tensor) -> Tensor:
    _shaped(whole(axis) >= 1)
    return concatenated(whole(axis) - 1, parts)


def _linspace(whole: Callable[[Tensor], int], first: Tensor, last: Tensor, count: Tensor) -> Tensor:
    shares = Tensor.of(np.linspace(0, 1, whole(count)))
    return shares.mapped(lambda share: first.scalar + (last.scalar - first.scalar) * share)


def matrix_power(a: Tensor, power: int) -> Tensor:
    if power < 0 or a.shape[0] != a.shape[1]:
        raise Refusal("`^` takes a square matrix to a power from 0. For each element, write `.^`.")
    return reduce(partial(operate, "*"), [a] * power, Tensor.of(np.eye(a.shape[0])))


_MATH = ["sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log", "log10"]
_BINARY = {"atan2", "div", "mod", "rem"}
_CONVERSIONS = {"deg": math.pi / 180, "rpm": math.pi / 30, "Hz": 2 * math.pi, "minute": 60.0, "hour": 3600.0}
_ON_SCALARS: dict[str, Callable[..., ca.SX]] = {
    **{name: getattr(ca, name) for name in (*_MATH, "sign", "floor", "ceil")},
    **{f"Modelica.Math.{name}": getattr(ca, name) for name in (*_MATH, "asinh", "acosh")},
    **{f"Modelica.Units.Conversions.from_{unit}": partial(ca.times, size) for unit, size in _CONVERSIONS.items()},
    **{f"Modelica.Units.Conversions.to_{unit}": partial(ca.times, 1 / size) for unit, size in _CONVERSIONS.items()},
    "sqrt": _root,
    "abs": ca.fabs,
    "integer": ca.floor,
    "div": lambda x, y: _truncated(x / y),
    "mod": lambda x, y: x - ca.floor(x / y) * y,
    "rem": lambda x, y: x - _truncated(x / y) * y,
}
_ON_ARRAYS: dict[str, Callable[..., Tensor]] = {
    "noEvent": lambda value: value,
    "smooth": lambda order, value: value,
    "homotopy": lambda actual, simplified: actual,
    "array": lambda *parts: joined(parts, np.stack),
    "sum": partial(_reduced, ca.plus, 0),
    "product": partial(_reduced, ca.times, 1),
    "min": partial(_extreme, ca.fmin, math.inf),
    "max": partial(_extreme, ca.fmax, -math.inf),
    "cross": _cross,
    "skew": _skew,
    "diagonal": _diagonal,
    "outerProduct": _outer_product,
    "symmetric": _symmetric,
    "transpose": lambda a: a.take(a.places.swapaxes(0, 1)),
    "ndims": lambda a: Tensor.of(len(a.shape)),
    "scalar": lambda a: a.take(a.places.reshape(())),
    "vector": _vector,
    "matrix": lambda a: a.take(a.places.reshape((*a.shape, 1, 1)[:2])),
    "Modelica.Math.Vectors.length": _length,
    "Modelica.Math.Vectors.norm": _length,
    "Modelica.Math.Vectors.normalize": _normalized,
    "Modelica.Math.Matrices.solve": _solved,
    "Modelica.Math.Matrices.inv": lambda a: _solved(a, Tensor.of(np.eye(*a.shape))),
}
_SIZED: dict[str, Callable[..., Tensor]] = {
    "fill": _filled,
    "zeros": lambda whole, *sizes: _filled(whole, Tensor.of(0), *sizes),
    "ones": lambda whole, *sizes: _filled(whole, Tensor.of(1), *sizes),
    "identity": _identity,
    "size": _size,
    "cat": _cat,
    "linspace": _linspace,
}
FUNCTIONS = {*_ON_SCALARS, *_ON_ARRAYS, *_SIZED}
NAMES = {*TYPES, *CONSTANTS, *FUNCTIONS}
