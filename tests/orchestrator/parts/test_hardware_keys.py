"""Hardware as people get it wrong."""

import pytest

import attitwin

START = """\
scenarios:
  one:
    duration_s: 10
    spacecraft: {inertia_kg_m2: [1, 2, 2.5]}
    orbit: {altitude_km: 550}
"""
WHEELS = "actuators: {wheels: {inertia_kg_m2: 1e-4}}\n"
COILS = "actuators: {magnetorquers: {max_dipole_Am2: 1}}\n"
POINTING = "controller: {type: pointing, targets: {mode: nadir}}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sensors:\n  gyro:\n    noise: 1", "sensors.gyro.noise: unknown key. Did you mean 'noise_deg_s'"),
        ("sensors:\n  gyro:\n    noise_deg_s: -1", "noise_deg_s: -1 is out of range"),
        ("sensors:\n  a:\n    type: gyros", "sensors.a.type: .* Did you mean 'gyro'"),
        ("sensors:\n  gyro:\n  magnetometre: {}", "needs a `type`.* Did you mean 'magnetometer'"),
        ("sensors: [gyro]", "needs a name for each"),
        ("sensors:\n  sun: {type: sun_sensor}", "reserved"),
        ("sensors:\n  a.b: {type: gyro}", "cannot name a component"),
        ("sensors: {wheels: {type: gyro}}\n" + WHEELS, "a sensor has this name too"),
        ("sensors:\n  gyro:\n    period_s: 0.25", "gyro.period_s: .* whole number of steps"),
        ("sensors:\n  light_sensors:\n    bias: [1, 2]", "bias: .* one for all, or 6"),
        ("actuators:\n  wheels: {}", "inertia_kg_m2: this key is missing"),
        ("actuators:\n  wheels:\n    inertia_kg_m2: [1, 2]", "one for all, or 3"),
        ("actuators:\n  wheels:\n    inertia_kg_m2: 1\n    failed: [0]", "1 to 3"),
        ("actuators:\n  wheels:\n    inertia_kg_m2: 1\n    axes: [[0, 0, 0]]", "no direction"),
        ("actuators:\n  magnetorquers: {max_dipole_Am2: 1, pulse_s: 1, pause_s: 0.25}", "pause_s: .* whole number"),
        ("controller: {type: b-dot}", "Did you mean 'bdot'"),
        (COILS + "controller: {type: bdot}", "B-dot needs a magnetometer"),
        ("sensors: {magnetometer: {}}\n" + WHEELS + "controller: {type: bdot}", "List magnetorquers"),
        ("sensors: {magnetometer: {period_s: 1}}\ncontroller: {type: bdot, period_s: 0.5}", "fresh sample"),
        (POINTING, "has nothing to drive"),
        (POINTING + "\n" + COILS, "coils need a magnetometer"),
        (WHEELS + "reorient: {target: {}}\n" + POINTING, "together with `reorient`"),
        (WHEELS + "controller: {type: pointing, targets: [{}, {}]}", r"targets\[1\].at_s: must come after"),
        (WHEELS + "controller: {type: pointing, targets: {}, actuator: wheel}", "Did you mean 'wheels'"),
        (WHEELS + "controller: {type: pointing, targets: {}, kp_Nm_rad: 1}", "need both"),
        (WHEELS + "controller: {type: pointing, targets: {}, unloading_s: 100}", "List both"),
    ],
)
def test_the_error_names_the_last_line_and_the_fix(text, words, tmp_path):
    content = START + "".join(f"    {line}\n" for line in text.splitlines())
    (tmp_path / "s.yaml").write_text(content)
    with pytest.raises(attitwin.InputError, match=f"s.yaml:{len(content.splitlines())}: .*{words}"):
        attitwin.run(tmp_path / "s.yaml")
