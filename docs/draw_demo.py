"""Draws the README's picture: python docs/draw_demo.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import attitwin

(result,) = attitwin.run()
minutes, q = result.time_s / 60, result.signals["plant.q_inertial_from_body"]

plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "demo", "axes.grid": True, "grid.color": "#e3e7ec"})
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.5), layout="constrained")
left.plot(minutes[:-1], 1e9 * result.signals["actuator.torque_body"][:-1], label=["x (failed)", "y", "z"])
left.set(xlabel="Time, min", ylabel="Torque, nN·m")
left.legend(ncols=3, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 0.97))
right.plot(minutes, np.degrees(2 * np.arccos(np.clip(np.abs(q @ q[-1]), 0, 1))), color="#4d4d4d")
right.set(xlabel="Time, min", ylabel="Angle to go, °")
right.set_title(f"Terminal error: {result.reorient.attitude_error_deg:.0e}°", fontsize=10)
figure.savefig(Path(__file__).with_name("demo.svg"), metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
