"""An exported FMU under FMPy alone, with its values by name."""

import math
import re
from contextlib import contextmanager

import fmpy
import numpy as np

import attitwin


class Driver:
    """An instance, with values by name under either version of FMI."""

    def __init__(self, fmu, description):
        self.fmu, self.description, self.time = fmu, description, 0.0
        self.is_fmi2 = description.fmiVersion == "2.0"

    def variables(self, name):
        return [v for v in self.description.modelVariables if re.sub(r"\[.*\]", "", v.name) == name]

    def __getitem__(self, name):
        variables = self.variables(name)
        references = [variable.valueReference for variable in variables]
        if self.is_fmi2:
            return np.array(self.fmu.getReal(references))
        return np.array(self.fmu.getFloat64(references, math.prod(variables[0].shape)))

    def __setitem__(self, name, values):
        setter = self.fmu.setReal if self.is_fmi2 else self.fmu.setFloat64
        setter([variable.valueReference for variable in self.variables(name)], np.ravel(values).tolist())

    def start(self, **values):
        for name, value in values.items():
            self[name] = value
        self.time = 0.0
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        return self

    def step(self, step=0.1):
        self.fmu.doStep(self.time, step)
        self.time += step
        return self


@contextmanager
def loaded(folder, model, fmi, name="one", *, exchange=False):
    (path,) = attitwin.export([model], out=folder / name, fmi=fmi)
    description = fmpy.read_model_description(path)
    kind = getattr(fmpy.fmi2 if fmi == 2 else fmpy.fmi3, f"FMU{fmi}{'Model' if exchange else 'Slave'}")
    unpacked = fmpy.extract(path, folder / name / path.stem)
    fmu = kind(guid=description.guid, modelIdentifier=path.stem, unzipDirectory=unpacked, instanceName=name)
    fmu.instantiate()
    yield Driver(fmu, description)
    fmu.freeInstance()
