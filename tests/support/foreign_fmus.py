"""FMUs made by other tools, with none of attitwin's code."""

import contextlib
import subprocess
import sys
import zipfile
from pathlib import Path

import casadi as ca

FOREIGN = Path(__file__).parent / "foreign"

# How a scenario names each foreign plant and its ports.
PLANTS = {
    "pythonfmu": {
        "fmu": "MyPlant.fmu",
        "ports": {
            "q_inertial_from_body": {"variables": ["qx", "qy", "qz", "qw"], "order": "xyzw"},
            "q_inertial_from_body_start": ["qw0", "qx0", "qy0", "qz0"],
            "rate_body": {"variables": ["wx", "wy", "wz"], "unit": "deg/s"},
            "rate_body_start": {"variables": ["wx0", "wy0", "wz0"], "unit": "°/s"},
            "torque_body": ["Mx", "My", "Mz"],
            "inertia": ["Jx", "Jy", "Jz"],
        },
    },
    "pythonfmu3": {
        "fmu": "ArrayPlant.fmu",
        "ports": {
            "q_inertial_from_body": "attitude",
            "q_inertial_from_body_start": "attitude0",
            "rate_body": "omega",
            "rate_body_start": "omega0",
            "torque_body": "tau",
            "inertia": "moments",
        },
        "parameters": {"coasting": False},
    },
    "model exchange": {
        "fmu": "exchange.fmu",
        "ports": {
            "q_inertial_from_body": ["e0", "e1", "e2", "e3"],
            "rate_body": {"variables": ["p", "q", "r"], "unit": "deg/s"},
            "torque_body": ["mx", "my", "mz"],
        },
    },
}


def with_pythonfmu(tool, script, folder):
    command = [sys.executable, "-m", tool, "build", "-f", script, "-d", folder]
    before = set(folder.glob("*.fmu"))
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    (built,) = set(folder.glob("*.fmu")) - before
    return built


def ball(folder, files=("sources/ball.c",)):
    """FMI 2 model exchange, as sources only."""
    with zipfile.ZipFile(folder / "ball.fmu", "w") as archive:
        archive.write(FOREIGN / "ball.xml", "modelDescription.xml")
        for name in files:
            archive.write(FOREIGN / "ball.c", name)
    return folder / "ball.fmu"


def exchange_plant(folder, moments=(0.0138, 0.0729, 0.0714)):
    """FMI 3 model exchange from CasADi's own exporter, as sources only. Its rates are in deg/s."""
    dae = ca.DaeBuilder("exchange")
    dae.add("t", "independent")
    torque = ca.vertcat(*(dae.add(f"m{axis}", "input", {"start": 0.0}) for axis in "xyz"))
    names = ["e0", "e1", "e2", "e3", "p", "q", "r"]
    states = [dae.add(name, "output", "continuous", {"start": 0.0, "initial": "exact"}) for name in names]
    scalar, vector, rate = states[0], ca.vertcat(*states[1:4]), ca.vertcat(*states[4:]) * ca.pi / 180
    acceleration = (torque - ca.cross(rate, ca.DM(moments) * rate)) / ca.DM(moments)
    slopes = ca.vertcat(
        -ca.dot(vector, rate) / 2, (scalar * rate + ca.cross(vector, rate)) / 2, acceleration * 180 / ca.pi
    )
    for state, slope in zip(states, ca.vertsplit(slopes), strict=True):
        dae.eq(dae.der(state), slope)
    with contextlib.chdir(folder), zipfile.ZipFile("exchange.fmu", "w") as archive:
        for name, place in dae.export_fmu({"no_warning": True}).items():
            archive.write(name, place)
    return folder / "exchange.fmu"


def strict(folder, fmi, changes=()):
    """Co-simulation as sources, which checks how it is called. `changes` replace texts in its other files."""
    build = (
        '<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="strict"><SourceFileSet>'
        '<SourceFile name="strict3.c"/></SourceFileSet></BuildConfiguration></fmiBuildDescription>'
    )
    texts = {"modelDescription.xml": (FOREIGN / f"strict{fmi}.xml").read_text(), "resources/gain é.txt": "0.2e1"}
    with zipfile.ZipFile(folder / f"strict{fmi}.fmu", "w") as archive:
        for name, text in (texts | ({"sources/buildDescription.xml": build} if fmi == 3 else {})).items():
            for old, new in dict(changes).items():
                text = text.replace(old, new)
            archive.writestr(name, text)
        archive.write(FOREIGN / f"strict{fmi}.c", f"sources/strict{fmi}.c")
    return folder / f"strict{fmi}.fmu"
