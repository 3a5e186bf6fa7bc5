"""A run with all that its report is drawn from."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...control.planning.manoeuvre import ControlProfile
from ..cosimulation.master import Trace
from ..cosimulation.system import System
from ..scenario.settings import SystemSettings
from .downlink import Channel
from .expectations import Limit
from .results import Result


@dataclass(frozen=True)
class RunRecord:
    result: Result
    system: System
    trace: Trace  # the rows of timeseries.csv
    limits: Mapping[str, Limit]
    judged: Trace  # the signals of `limits`, at every step
    telemetry: Mapping[str, tuple[Channel, Trace]]  # by file name
    settings: SystemSettings  # as flown: a plan may bring its own duration
    program: ControlProfile | None
