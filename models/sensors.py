"""Sensors. Each is sampled, and gives its raw measurement in its own axes with a flag `valid`."""

from functools import cache

import casadi as ca
import numpy as np

from .actuators import saturate
from .declaration import Model
from .measurement import (
    GNSS_SATELLITES,
    above_the_limb,
    face_cosines,
    gnss_directions,
    gyro_reading,
    in_sensor_axes,
    magnetometer_reading,
    mounting_matrix,
    quantised,
    sun_from_light,
    tilted,
)
from .rotations import rotate, unit

UNLIMITED = 1e30
_ZERO = (0, 0, 0)


@cache
def magnetometer(thermal: bool = True) -> Model:
    """A three-axis magnetometer. With B the true field in the sensor's axes, it reads

        (1 + S)(1 + N)(A B + hard_iron) + bias + c T + noise,

    where S is the diagonal `scale_error`, N the `nonorthogonality`, A the `soft_iron` matrix and c the
    `temperature_coefficient`. T is the input `temperature_change` plus a sine wave that starts at zero; `thermal=False`
    leaves c T out. The reading is rounded to `resolution` and held within `range`. The noise is white and Gaussian.
    The fields of coils and wheels do not reach the sensor.
    """
    m = Model("magnetometer", "Three-axis magnetometer with scale, iron, bias, thermal and noise errors")
    mounting, (scale_error, nonorthogonality) = _mounting(m), _axis_errors(m)
    soft_iron = m.parameter("soft_iron", np.eye(3), frame="sensor", doc="Distortion of the field by the spacecraft")
    hard_iron = m.parameter("hard_iron", _ZERO, unit="T", frame="sensor", doc="The spacecraft's own field")
    bias = m.parameter("bias", _ZERO, unit="T", frame="sensor", doc="Measured minus true")
    attitude = _attitude(m)
    field = m.input("field_inertial", _ZERO, unit="T", frame="inertial", doc="True magnetic field")

    true = in_sensor_axes(attitude, mounting, field)
    reading = magnetometer_reading(true, scale_error, nonorthogonality, soft_iron, hard_iron, bias)
    if thermal:
        slope = m.parameter("temperature_coefficient", _ZERO, unit="T/K", frame="sensor", doc="Bias per kelvin")
        swing = m.parameter("temperature_swing", 0, unit="K", doc="Amplitude of the temperature's sine wave")
        period = m.parameter("temperature_period", 5700, unit="s", doc="Period of that wave", minimum=0)
        change = m.input("temperature_change", 0, unit="K", doc="From the temperature at which `bias` holds")
        reading += slope * (change + swing * ca.sin(2 * np.pi / period * m.time))
    measured, in_range = _digitised(m, reading, "T")
    m.output("field_sensor", measured, unit="T", frame="sensor", doc="Measured field")
    m.output("valid", in_range, doc="0 while an axis is beyond the range, else 1")
    return m


@cache
def gyro(walking: bool = True) -> Model:
    """A three-axis rate gyro. With w the true rate in the sensor's axes at the time of the sample, it reads

        (1 + S + N) w + b + noise,

    where S is the diagonal `scale_error` and N the `nonorthogonality`. The bias b starts at `bias` and walks: over t
    seconds it changes with the standard deviation `bias_walk` √t, whatever the step. `walking=False` keeps it constant.
    The reading is rounded to `resolution` and held within `range`. The noise is white and Gaussian.
    """
    m = Model("gyro", "Three-axis rate gyro with scale errors, a walking bias and noise")
    mounting, (scale_error, nonorthogonality) = _mounting(m), _axis_errors(m)
    bias = m.parameter("bias", _ZERO, unit="rad/s", frame="sensor", doc="Measured minus true, at the start")
    rate = m.input("rate_body", _ZERO, unit="rad/s", frame="body", doc="True rate")

    if walking:
        walk = m.parameter(
            "bias_walk", _ZERO, unit="rad/s", doc="Standard deviation of the bias's change in one second", minimum=0
        )
        walked = m.state("walked", ca.SX.zeros(3), unit="rad/s", doc="Change of the bias so far", output=False)
        m.update(walked, walked + walk * ca.sqrt(m.step) * m.normal(3))
        bias = bias + walked
    reading = gyro_reading(mounting_matrix(mounting).T @ rate, scale_error, nonorthogonality, bias)
    measured, in_range = _digitised(m, reading, "rad/s")
    m.output("rate_sensor", measured, unit="rad/s", frame="sensor", doc="Measured rate")
    m.output("valid", in_range, doc="0 while an axis is beyond the range, else 1")
    m.output("true_bias_sensor", bias, unit="rad/s", frame="sensor", doc="The present bias, to judge estimators by")
    return m


@cache
def sun_sensor() -> Model:
    """The Sun's direction as a unit vector. With s the true direction in the sensor's axes:

    1. (1 + S + N) s + bias is scaled to length one, where S is the diagonal `scale_error` and N the `nonorthogonality`;
    2. it is tilted by an angle uniform from 0 to `max_error`, at a uniform azimuth;
    3. white Gaussian `noise` is added to each component, which is rounded to `resolution`, and the length made one.

    The sensor is blind, and reads zero, while less than half of the Sun shows or the Sun is more than `half_angle`
    from its z axis. It sees no light from the Earth.
    """
    m = Model("sun_sensor", "The Sun's direction with noise, blind in eclipse and outside its field of view")
    mounting, (scale_error, nonorthogonality) = _mounting(m), _axis_errors(m)
    bias = m.parameter("bias", _ZERO, unit="rad", frame="sensor", doc="Added to the unit vector")
    noise = m.parameter("noise", 0, unit="rad", doc="Standard deviation about each axis across the Sun line", minimum=0)
    max_error = m.parameter("max_error", 0, unit="rad", doc="Largest angle of the uniform error", minimum=0)
    resolution = m.parameter("resolution", 0, unit="rad", doc="Step of each component; 0 for none", minimum=0)
    half_angle = m.parameter("half_angle", np.pi, unit="rad", doc="Of the field of view about z", minimum=0)
    true, sunlit = _sunlight(m, mounting)

    distorted = unit((ca.diag(1 + scale_error) + nonorthogonality) @ true + bias)
    direction = tilted(distorted, max_error * m.uniform(), 2 * np.pi * m.uniform())
    measured = unit(quantised(unit(direction + noise * m.normal(3)), resolution))
    sees = ca.logic_and(sunlit >= 0.5, ca.fmax(true[2], -1) >= ca.cos(half_angle))
    m.output("sun_sensor", ca.if_else(sees, measured, 0), frame="sensor", doc="Measured direction to the Sun")
    m.output("valid", sees, doc="1 while the sensor sees the Sun, else 0")
    return m


@cache
def light_sensors() -> Model:
    """A light sensor on each of the faces +x, -x, +y, -y, +z and -z of the sensor's axes. Each reads

        (1 + scale_error) · sunlit · max(cos a, 0) + bias + noise,

    as a share of full sunlight, where a is the Sun's angle from the face's normal. The reading is rounded to
    `resolution` and held within `range`. The differences of opposite faces give the Sun's direction, and the reading
    is valid while that vector is longer than 0.5. Light from the Earth and shadows of the spacecraft are left out.
    """
    m = Model("light_sensors", "Six cosine light sensors, one on each face")
    mounting = _mounting(m)
    scale_error = m.parameter("scale_error", np.zeros(6), doc="Relative error of each face's gain")
    bias = m.parameter("bias", np.zeros(6), doc="Each face's reading in the dark")
    sun, sunlit = _sunlight(m, mounting)

    light, in_range = _digitised(m, (1 + scale_error) * sunlit * face_cosines(sun) + bias, "1")
    lit = ca.sumsqr(sun_from_light(light)) > 0.5**2
    m.output("light", light, doc="Measured share of full sunlight on +x, -x, +y, -y, +z and -z")
    m.output("valid", ca.logic_and(lit, in_range), doc="1 while the faces show the Sun and none is beyond the range")
    return m


@cache
def gnss() -> Model:
    """The fix of a satellite navigation receiver: the true position plus `bias` and white Gaussian noise, rounded to
    `resolution`, and the true velocity plus white Gaussian noise. Both are in inertial axes and have no latency.

    The receiver is on for `on_time` and off for `off_time`, in turn. While it is off it reads zero. The fix does not
    depend on the attitude.
    """
    m = Model("gnss", "Position and velocity from a satellite navigation receiver")
    bias = m.parameter("bias", _ZERO, unit="m", frame="inertial", doc="Measured minus true position")
    noise = m.parameter("noise", _ZERO, unit="m", doc="Standard deviation of each position sample", minimum=0)
    velocity_noise = m.parameter("velocity_noise", _ZERO, unit="m/s", doc="That of each velocity sample", minimum=0)
    resolution = m.parameter("resolution", 0, unit="m", doc="Step of the position; 0 for none", minimum=0)
    on, position = _switched_on(m), _position(m)
    velocity = m.input("velocity_inertial", _ZERO, unit="m/s", frame="inertial", doc="True velocity")

    place = ca.if_else(on, quantised(position + bias + noise * m.normal(3), resolution), 0)
    speed = ca.if_else(on, velocity + velocity_noise * m.normal(3), 0)
    m.output("measured_position_inertial", place, unit="m", frame="inertial", doc="Measured position")
    m.output("measured_velocity_inertial", speed, unit="m/s", frame="inertial", doc="Measured velocity")
    m.output("valid", on, doc="1 while the receiver is on, else 0")
    return m


@cache
def gnss_visibility() -> Model:
    """Which navigation satellites an antenna sees: those within `half_angle` of the sensor's z axis whose signal passes
    more than `mask_height` above a spherical Earth. Each is missed with `miss_probability`, anew in each sample.

    The constellation is nominal, not an almanac: Walker 55°: 24/6/1 on circular orbits of 26561.75 km radius, the first
    satellite crossing the inertial x axis at time 0. The spacecraft is taken to be below it. The receiver is on for
    `on_time` and off for `off_time`, in turn. While it is off it sees none.
    """
    m = Model("gnss_visibility", "Which satellites of a nominal constellation an antenna sees")
    mounting = _mounting(m)
    half_angle = m.parameter("half_angle", np.pi / 2, unit="rad", doc="Of the antenna's cone about z", minimum=0)
    mask = m.parameter("mask_height", 0, unit="m", doc="Signals that pass lower are lost", minimum=0)
    missing = m.parameter("miss_probability", 0, doc="That a satellite in view is not tracked", minimum=0, maximum=1)
    on, attitude, position = _switched_on(m), _attitude(m), _position(m)

    directions = gnss_directions(m.time, position)
    in_cone = directions @ rotate(attitude, mounting_matrix(mounting)[:, 2]) >= ca.cos(half_angle)
    tracked = m.uniform(GNSS_SATELLITES) >= missing
    visible = on * in_cone * above_the_limb(directions, position, mask) * tracked
    m.output("visible", visible, doc="1 for each satellite that is seen, else 0; four to a plane")
    m.output("valid", on, doc="1 while the receiver is on, else 0")
    return m


def _mounting(m: Model) -> ca.SX:
    return m.parameter("q_body_from_sensor", [1, 0, 0, 0], doc="Mounting: takes sensor vectors to body axes")


def _attitude(m: Model) -> ca.SX:
    return m.input("q_inertial_from_body", [1, 0, 0, 0], doc="True attitude")


def _position(m: Model) -> ca.SX:
    return m.input("position_inertial", [6928137, 0, 0], unit="m", frame="inertial", doc="True position")


def _axis_errors(m: Model) -> tuple[ca.SX, ca.SX]:
    return (
        m.parameter("scale_error", _ZERO, frame="sensor", doc="Relative error of each axis's gain"),
        m.parameter("nonorthogonality", np.zeros((3, 3)), frame="sensor", doc="Row i: what axis i reads of the others"),
    )


def _sunlight(m: Model, mounting: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The Sun's true direction in the sensor's axes, and the share of it that shows."""
    attitude = _attitude(m)
    sun = m.input("sun_inertial", [1, 0, 0], frame="inertial", doc="True direction to the Sun")
    sunlit = m.input("sunlit", 1, doc="Share of the Sun's disc that shows")
    return unit(in_sensor_axes(attitude, mounting, sun)), sunlit


def _digitised(m: Model, reading: ca.SX, unit: str) -> tuple[ca.SX, ca.SX]:
    """The reading after noise, rounding and the range, and whether all of it is within the range."""
    size = reading.numel()
    noise = m.parameter("noise", np.zeros(size), unit=unit, doc="Standard deviation of each sample", minimum=0)
    resolution = m.parameter("resolution", 0, unit=unit, doc="Step of the reading; 0 for none", minimum=0)
    limit = m.parameter("range", UNLIMITED, unit=unit, doc="Largest reading of either sign", minimum=0)
    rounded = quantised(reading + noise * m.normal(size), resolution)
    return saturate(rounded, limit), ca.logic_all(ca.fabs(rounded) <= limit)


def _switched_on(m: Model) -> ca.SX:
    on = m.parameter("on_time", UNLIMITED, unit="s", doc="How long the receiver stays on, from time 0", minimum=0)
    off = m.parameter("off_time", 0, unit="s", doc="How long it then stays off", minimum=0)
    return ca.fmod(m.time + 1e-6 * m.step, on + off) < on  # the nudge keeps rounding from moving a switch
