"""Solar arrays."""

from collections.abc import Callable

import casadi as ca

from ..core.constants import UNLIMITED
from ..core.declaration import Model, library_model
from ..core.rotations import rotate_back, unit

_HALVINGS = 40  # of the junction's voltage, which leave 1e-12 of it


@library_model
def solar_array(turning: bool = False) -> Model:
    """`strings` parallel strings of `cells` like cells. One cell's current I and voltage V obey the diode equation

        I = light · Ip - Is (exp(u / diode_voltage) - 1) - u / shunt_resistance,    u = V + I series_resistance.

    Ip and Is are such that the curve has the given short-circuit current and open-circuit voltage in full light.
    `light` is `sunlit` times the cosine of the Sun's angle from the array's normal, and zero from behind. A `turning`
    array turns about `axis` to face the Sun as well as it can, at once and with no stops.

    The array works at its point of greatest power, or at `max_voltage` if that is lower. Current beyond `max_current`
    is shunted away. Temperature, ageing, the Sun's changing distance, light from the Earth and shadows of the
    spacecraft are left out.
    """
    m = Model("solar_array", "Strings of solar cells, fixed or turning about an axis, with limits")
    cells = m.parameter("cells", 1, doc="In series in each string", minimum=1)
    strings = m.parameter("strings", 1, doc="In parallel", minimum=1)
    max_voltage = m.parameter("max_voltage", UNLIMITED, unit="V", doc="Limit of the array's voltage", minimum=0)
    max_current = m.parameter("max_current", UNLIMITED, unit="A", doc="Limit of the array's current", minimum=0)
    attitude = m.input("q_inertial_from_body", [1, 0, 0, 0], doc="True attitude")
    sun_inertial = m.input("sun_inertial", [0, 0, 1], frame="inertial", doc="True direction to the Sun")
    sunlit = m.input("sunlit", 1, doc="Share of the Sun's disc that shows")

    sun = unit(rotate_back(unit(attitude), sun_inertial))
    if turning:
        axis = m.parameter("axis", [1, 0, 0], frame="body", doc="What the array turns about; it lies in its plane")
        cosine = ca.norm_2(ca.cross(unit(axis), sun))
    else:
        cosine = ca.dot(unit(m.parameter("normal", [0, 0, 1], frame="body", doc="Of the array's lit side")), sun)
    light = ca.fmax(sunlit, 0) * ca.fmax(cosine, 0)
    cell_voltage, cell_current = _working_point(m, light, max_voltage / cells)
    voltage, current = cells * cell_voltage, ca.fmin(strings * cell_current, max_current)

    m.output("voltage", voltage, unit="V", doc="Voltage of the array")
    m.output("current", current, unit="A", doc="Current that it delivers")
    m.output("power", voltage * current, unit="W", doc="Power that it delivers")
    m.output("light", light, doc="Light on the cells, as a share of full sunlight along the normal")
    return m


def _working_point(m: Model, light: ca.SX, max_voltage: ca.SX) -> tuple[ca.SX, ca.SX]:
    """One cell's voltage and current. Both are explicit in the junction's voltage u, so the search is over that."""
    open_circuit = m.parameter("open_circuit_voltage", 0.6, unit="V", doc="Of a cell in full light", minimum=0)
    short_circuit = m.parameter("short_circuit_current", 1, unit="A", doc="Of a cell in full light", minimum=0)
    diode = m.parameter("diode_voltage", 0.03, unit="V", doc="A cell's ideality factor times kT/q", minimum=0)
    series = m.parameter("series_resistance", 0, unit="V/A", doc="Of a cell", minimum=0)
    shunt = m.parameter("shunt_resistance", UNLIMITED, unit="V/A", doc="Of a cell", minimum=0)

    shorted = short_circuit * series  # u at the short circuit
    through_diode = short_circuit - (open_circuit - shorted) / shunt
    m.require(ca.vertcat(open_circuit - shorted, through_diode) > 0, "no curve has these ends and resistances")
    saturation = through_diode / (ca.exp(open_circuit / diode) - ca.exp(shorted / diode))
    photocurrent = light * (saturation * (ca.exp(open_circuit / diode) - 1) + open_circuit / shunt)

    u = ca.SX.sym("u")
    current = photocurrent - saturation * (ca.exp(u / diode) - 1) - u / shunt
    voltage = u - current * series
    gains = ca.logic_and(ca.gradient(voltage * current, u) > 0, voltage < max_voltage)
    found = _last_true(lambda trial: ca.substitute(gains, u, trial), diode * ca.log(1 + photocurrent / saturation))
    return ca.fmax(ca.substitute(voltage, u, found), 0), ca.substitute(current, u, found)


def _last_true(holds: Callable[[ca.SX], ca.SX], highest: ca.SX) -> ca.SX:
    """The point between zero and `highest` up to which a condition holds, by bisection."""
    found, width = ca.SX(0), highest
    for _ in range(_HALVINGS):
        width = width / 2
        found = found + width * holds(found + width)
    return found
