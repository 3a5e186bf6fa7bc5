"""A run with all that its report is drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..control.manoeuvre import Program
from .cosimulation.master import Trace
from .cosimulation.system import System
from .downlink import Channel
from .regression.comparison import Comparison
from .regression.expectations import Limit
from .results import BaselineVerdict, Result
from .settings.scenario import SystemSettings


@dataclass(frozen=True)
class Flown:
    result: Result
    system: System
    trace: Trace  # the rows of timeseries.csv
    limits: Mapping[str, Limit]
    judged: Trace  # the signals of `limits`, at every step
    telemetry: Mapping[str, tuple[Channel, Trace]]  # by file name
    settings: SystemSettings  # as flown: a plan may bring its own duration
    program: Program | None
    baseline: BaselineVerdict | None = None  # only a check has this
    comparison: Comparison | None = None
