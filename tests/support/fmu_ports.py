"""A library model seen from outside: exported, and stepped through its ports by FMPy."""

import math
import tempfile

import fmpy
import numpy as np
from fmpy.fmi3 import FMU3Slave

import attitwin


def sampled(model, outputs, *, samples=1, step=1.0, **values):
    """The named outputs of a sampled model, a row per sample. Each value is a constant or a function of time."""
    with tempfile.TemporaryDirectory() as folder:
        (path,) = attitwin.export([model], out=folder, fmi=3)
        description = fmpy.read_model_description(path)
        variables = {variable.name: variable for variable in description.modelVariables}
        unpacked = fmpy.extract(path, f"{folder}/unpacked")
        fmu = FMU3Slave(guid=description.guid, modelIdentifier=model, unzipDirectory=unpacked, instanceName=model)

        def put(name, value):
            fmu.setFloat64([variables[name].valueReference], np.ravel(value).astype(float).tolist())

        def get(name):
            return fmu.getFloat64([variables[name].valueReference], math.prod(variables[name].shape))

        fmu.instantiate()
        for name, value in values.items():
            put(name, value(0.0) if callable(value) else value)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        rows = []
        for time in step * np.arange(samples):
            for name, value in values.items():
                if callable(value):
                    put(name, value(time))
            fmu.doStep(time, step)
            rows.append([get(name) for name in outputs])
        fmu.freeInstance()
    return [np.array(column) for column in zip(*rows, strict=True)]
