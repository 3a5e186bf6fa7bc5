"""Prints the lowest version that pyproject.toml allows of each dependency, as constraints for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
extras = [project["optional-dependencies"][name] for name in ("cdf", "hdf5", "parquet")]
for requirement in [*project["dependencies"], *(each for extra in extras for each in extra)]:
    print(requirement.replace(">=", "=="))
