"""The random slews of `plain_multistart`, planned by attitwin."""

import json
import tempfile
from pathlib import Path

import numpy as np
from plain_multistart import Multistart
from scipy.interpolate import CubicSpline

import attitwin

FIELD = "field.field_inertial"


def multistart_for(slew, degree=12):
    """In the field of attitwin's run, which its plant holds over each step."""
    settings = slew.settings()
    del settings["reorient"]
    coast = attitwin.simulate(
        attitwin.Scenario("coast", settings | {"sensors": {"magnetometer": {}}, "record": [FIELD]})
    )
    return Multistart(slew, CubicSpline(coast.time_s + settings["step_s"] / 2, coast.signals[FIELD]), degree)


def planned(slew, **keys):
    """The plan, and its coefficients."""
    scenario = attitwin.Scenario("slew", slew.settings()).changed({f"reorient.{key}": v for key, v in keys.items()})
    with tempfile.TemporaryDirectory() as folder:
        plan = attitwin.plan(scenario, out=folder)
        return plan, np.array(list(json.loads(Path(folder, "slew/plan.json").read_text())["channels"].values()))
