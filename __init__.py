"""Co-simulation of a small satellite's attitude on FMUs.

The names in ``__all__`` are the public API. The subpackages are private and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .errors import InputError as InputError
    from .estimation.attitude.onboard import estimate_attitude as estimate_attitude
    from .fmus.export import export as export
    from .ground.align import align as align
    from .ground.calibrate import calibrate as calibrate
    from .ground.evolve import evolve as evolve
    from .ground.navigate import navigate as navigate
    from .ground.reconstruct import reconstruct as reconstruct
    from .models.core.declaration import Model as Model
    from .orchestrator.linear.api import linearize as linearize
    from .orchestrator.linear.margins import margins as margins
    from .orchestrator.manoeuvres.standalone import plan as plan
    from .orchestrator.regression.checking import check as check
    from .orchestrator.run.results import Result as Result
    from .orchestrator.run.simulation import run as run
    from .orchestrator.run.simulation import simulate as simulate
    from .orchestrator.scenario.inspection import inspect as inspect
    from .orchestrator.scenario.priors import priors_of as priors_of
    from .orchestrator.scenario.scenarios import Scenario as Scenario
    from .orchestrator.scenario.scenarios import load_scenarios as load_scenarios
    from .orchestrator.ssp.exporting import export_ssp as export_ssp
    from .orchestrator.ssp.importing import import_ssp as import_ssp
    from .orchestrator.studies.campaigns import campaign as campaign
    from .orchestrator.studies.campaigns import campaign_run as campaign_run
    from .orchestrator.studies.sweeps import sweep as sweep
    from .telemetry.attitudes import read_attitude as read_attitude
    from .telemetry.inspection import inspect_data as inspect_data
    from .telemetry.orbits import read_orbit as read_orbit
    from .telemetry.reading import read_telemetry as read_telemetry

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "InputError": "errors",
    "Model": "models.core.declaration",
    "Result": "orchestrator.run.results",
    "Scenario": "orchestrator.scenario.scenarios",
    "align": "ground.align",
    "calibrate": "ground.calibrate",
    "campaign": "orchestrator.studies.campaigns",
    "campaign_run": "orchestrator.studies.campaigns",
    "check": "orchestrator.regression.checking",
    "estimate_attitude": "estimation.attitude.onboard",
    "evolve": "ground.evolve",
    "export": "fmus.export",
    "export_ssp": "orchestrator.ssp.exporting",
    "import_ssp": "orchestrator.ssp.importing",
    "inspect": "orchestrator.scenario.inspection",
    "inspect_data": "telemetry.inspection",
    "linearize": "orchestrator.linear.api",
    "load_scenarios": "orchestrator.scenario.scenarios",
    "margins": "orchestrator.linear.margins",
    "navigate": "ground.navigate",
    "plan": "orchestrator.manoeuvres.standalone",
    "priors_of": "orchestrator.scenario.priors",
    "read_attitude": "telemetry.attitudes",
    "read_orbit": "telemetry.orbits",
    "read_telemetry": "telemetry.reading",
    "reconstruct": "ground.reconstruct",
    "run": "orchestrator.run.simulation",
    "simulate": "orchestrator.run.simulation",
    "sweep": "orchestrator.studies.sweeps",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
