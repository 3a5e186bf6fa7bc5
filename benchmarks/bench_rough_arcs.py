"""Reconstruction with default options, on random simulated arcs with errors that it is not told of.

python benchmarks/bench_rough_arcs.py [ARCS [FIRST_SEED]]
"""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

import numpy as np
from harness import print_table
from rough_arcs import KINDS, rough_arc
from simulated_arcs import tle_lines

import attitwin


def judged(seed):
    """Its kind, whether it passed, the RMS error and sigma in degrees, the share within one sigma, and the worst."""
    arc = rough_arc(seed)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "orbit.tle").write_text("\n".join(tle_lines(*arc.plane)))
        result = attitwin.reconstruct(arc.telemetry, attitwin.read_orbit(path))
    errors = arc.errors(result.motion.q_inertial_from_body)
    ratios, rms = np.abs(errors / result.motion.attitude_sigma), np.sqrt(np.mean(np.sum(errors**2, axis=1)))
    return arc.kind, result.passed, np.degrees(rms), result.attitude_sigma_deg, np.mean(ratios < 1), ratios.max()


def row(name, arcs):
    errors, sigmas, within, worst = np.array([each[2:] for each in arcs if each[1]]).T
    medians = [float(np.median(each)) for each in (errors, sigmas)]
    return [
        name,
        len(arcs),
        len(errors),
        *medians,
        100 * float(within.mean()),
        float(worst.max()),
        int(np.sum(worst > 5)),
    ]


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(200, 5000)[len(sys.argv) - 1 :])
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(judged, range(first, first + count)))
    rows = [row(kind, [each for each in found if each[0] == kind]) for kind in KINDS]
    header = [
        "Kind",
        "Arcs",
        "Passed",
        "Median error, °",
        "Median sigma, °",
        "Within 1 sigma, %",
        "Worst, in sigmas",
        "Arcs beyond 5",
    ]
    print_table("Of those that passed, by row and body axis", header, [*rows, row("all", found)])
