"""Co-simulation of a small satellite's attitude on FMUs.

The names in ``__all__`` are the public API. The subpackages are private and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .errors import InputError as InputError
    from .estimation.onboard import estimate_attitude as estimate_attitude
    from .fmus.export import export as export
    from .models.declaration import Model as Model
    from .orchestrator.ground.align import align as align
    from .orchestrator.ground.calibrate import calibrate as calibrate
    from .orchestrator.ground.evolve import evolve as evolve
    from .orchestrator.ground.navigate import navigate as navigate
    from .orchestrator.ground.reconstruct import reconstruct as reconstruct
    from .orchestrator.regression.checking import check as check
    from .orchestrator.results import Result as Result
    from .orchestrator.scenarios import Scenario as Scenario
    from .orchestrator.scenarios import load_scenarios as load_scenarios
    from .orchestrator.simulation import run as run
    from .orchestrator.simulation import simulate as simulate
    from .orchestrator.ssp.exporting import export_ssp as export_ssp
    from .orchestrator.ssp.importing import import_ssp as import_ssp
    from .orchestrator.studies.campaigns import campaign as campaign
    from .orchestrator.studies.campaigns import campaign_run as campaign_run
    from .orchestrator.studies.sweeps import sweep as sweep
    from .orchestrator.wiring.inspection import inspect as inspect
    from .telemetry.orbits import read_orbit as read_orbit
    from .telemetry.reading import read_telemetry as read_telemetry

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "InputError": "errors",
    "Model": "models.declaration",
    "Result": "orchestrator.results",
    "Scenario": "orchestrator.scenarios",
    "align": "orchestrator.ground.align",
    "calibrate": "orchestrator.ground.calibrate",
    "campaign": "orchestrator.studies.campaigns",
    "campaign_run": "orchestrator.studies.campaigns",
    "check": "orchestrator.regression.checking",
    "estimate_attitude": "estimation.onboard",
    "evolve": "orchestrator.ground.evolve",
    "export": "fmus.export",
    "export_ssp": "orchestrator.ssp.exporting",
    "import_ssp": "orchestrator.ssp.importing",
    "inspect": "orchestrator.wiring.inspection",
    "load_scenarios": "orchestrator.scenarios",
    "navigate": "orchestrator.ground.navigate",
    "read_orbit": "telemetry.orbits",
    "read_telemetry": "telemetry.reading",
    "reconstruct": "orchestrator.ground.reconstruct",
    "run": "orchestrator.simulation",
    "simulate": "orchestrator.simulation",
    "sweep": "orchestrator.studies.sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
