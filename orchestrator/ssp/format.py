"""What the export and the import of SSP archives share."""

from dataclasses import dataclass
from pathlib import Path

from ...fmus.ports import Element

DESCRIPTION_FILE = "SystemStructure.ssd"
FMU_TYPE = "application/x-fmu-sharedlibrary"
IMPLEMENTATIONS = {"co-simulation": "CoSimulation", "model exchange": "ModelExchange"}

OUR_ANNOTATION, ANNOTATION_VERSION = "org.attitwin", "2"
FIRST_VERSION = "1"  # counts the indices of connections from 0, and gives `delayed` even where the scenario did not
PARAMETER_SET = "initialValues"  # the name of every set, since Ecos applies those of one name
OSP_ANNOTATION = "com.opensimulationplatform"

NAMESPACES = {
    "ssd": "http://ssp-standard.org/SSP1/SystemStructureDescription",
    "ssc": "http://ssp-standard.org/SSP1/SystemStructureCommon",
    "ssv": "http://ssp-standard.org/SSP1/SystemStructureParameterValues",
    "osp": "http://opensimulationplatform.com/SSP/OSPAnnotations",
    "attitwin": "urn:attitwin:ssp",
}

Place = tuple[str, ...]  # the names that lead from the top system to an element
Scaling = tuple[float, float]  # gain, offset
IDENTITY: Scaling = (1.0, 0.0)


@dataclass(frozen=True)
class SspResult:
    """The archive or scenario file that was written, and what could not be carried over as it was."""

    path: Path
    warnings: tuple[str, ...]


def between_variables(source: Element, link: Scaling, target: Element) -> Scaling:
    """A link's scaling with the port maps at both ends folded in, rounded as the schedule rounds it."""
    gain, offset = link
    return source.gain * gain / target.gain, (source.offset * gain + offset - target.offset) / target.gain
