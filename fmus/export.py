"""Exporting models as FMU files."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..models.core.declaration import Model
from ..models.library import library, library_function
from ..storage import staging
from .build import pack
from .cross import build_for
from .modelica.translation import modelica_model, split_reference


def export(
    models: Sequence[str | Model] = (),
    *,
    out: str | os.PathLike[str] = ".",
    fmi: int = 3,
    platforms: Sequence[str] = (),
) -> list[Path]:
    """Write ``out/MODEL.fmu`` for each declared model, name of the library or ``FILE.mo:NAME``.

    By default it writes the whole library. A continuous model offers model exchange too. Each holds a binary for
    this machine, and for any `platforms`: "linux", "windows", "macos" or "all".
    """
    wanted = [models] if isinstance(models, str | Model) else models or list(library())
    declared = [_named(model) if isinstance(model, str) else model for model in wanted]
    built = {f"{model.name}.fmu": build_for(model, fmi, platforms) for model in declared}
    with staging(Path(out)) as staged:
        for name, folders in built.items():
            pack(folders, staged / name)
    return [Path(out, name) for name in built]


def _named(name: str) -> Model:
    modelica = split_reference(name)
    return modelica_model(Path(modelica[0]), modelica[1]) if modelica else library_function(name)()
