"""What `evolve` returns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..estimation.spin.averaging import Averaging
from ..estimation.spin.spin_law import SpinLaw
from ..models.core.time import utc_text
from ..telemetry.spin_records import Arc
from ..units import DAY, MINUTE
from .common import with_sigma


@dataclass(frozen=True)
class Evolution:
    """The spin-up law and the averaged motion in SI units, and the report's path if one was written."""

    arcs: tuple[Arc, ...]
    spin_up: SpinLaw | None  # none with too few arcs
    averaging: Averaging | None  # none without an orbit
    compared_arc: int | None  # the number of the arc, from 1, that `averaging` starts from
    warnings: tuple[str, ...]
    report: Path | None = None

    @property
    def passed(self) -> bool:
        """The averaged motion's fit converged, if there is one. A law that is poorly determined is no failure."""
        return self.averaging is None or self.averaging.converged

    @property
    def summary(self) -> str:
        sentences = []
        if law := self.spin_up:
            rate, limit = law.rate.scaled(DAY), law.limit.scaled(np.degrees(1))
            found = (
                f"a = {with_sigma(rate.value, rate.sigma)} per day and w* = {with_sigma(limit.value, limit.sigma)} °/s"
                if law.determined
                else "no limit that can be relied on"
            )
            residual = np.degrees(law.residual_rms)
            sentences.append(f"{len(self.arcs)} mean spin rates give {found}. The residual is {residual:.3g} °/s.")
        if both := self.averaging:
            dates = both.motion.dates
            sentences.append(
                f"Over {np.ptp(dates) / MINUTE:.0f} min from {utc_text(np.rint(dates[0]))[0]}, the angular momentum "
                f"turns by up to {np.degrees(both.travel):.0f}°, and the averaged motion follows it to "
                f"{np.degrees(both.angle_rms):.2g}° RMS."
            )
        return " ".join(sentences)
