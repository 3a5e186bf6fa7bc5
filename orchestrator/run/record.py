"""A run with all that its report is drawn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...control.planning.profiles import ControlProfile
from ..cosimulation.master import Trace
from ..cosimulation.system import System
from ..parts.part import PartFinding, Review, RunTraces
from ..scenario.settings import SystemSettings
from .downlink import Channel
from .expectations import Limit
from .results import Result


@dataclass(frozen=True)
class RunRecord:
    result: Result
    settings: SystemSettings  # as simulated: a plan may bring its own duration
    system: System
    traces: RunTraces
    limits: Mapping[str, Limit]
    reviews: Sequence[Review]
    findings: Sequence[PartFinding]
    telemetry: Mapping[str, tuple[Channel, Trace]]  # by file name
    profile: ControlProfile | None
