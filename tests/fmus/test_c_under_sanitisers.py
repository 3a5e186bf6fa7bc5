"""The wrapper and the compiled loop under the address and undefined-behaviour sanitisers."""

import subprocess
from pathlib import Path

import fmpy
import pytest
from foreign_fmus import FOREIGN

import attitwin
from attitwin.fmus.build import FMI_HEADERS, build_fmu
from attitwin.fmus.compiler import find_compiler

SANITISED = ["-std=c99", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


def built_and_run(source, program, *options):
    command = [*find_compiler(), *SANITISED, *options, source, "-o", program, "-lm"]
    built = subprocess.run(command, capture_output=True, text=True)
    return built if built.returncode else subprocess.run([program], capture_output=True, text=True, timeout=120)


@pytest.fixture(scope="module")
def sanitisers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sanitisers")
    (folder / "empty.c").write_text("int main(void) { return 0; }\n")
    if built_and_run(folder / "empty.c", folder / "empty").returncode:
        pytest.skip("the compiler's sanitisers do not work here")


def exercised():
    m = attitwin.Model("exercised")
    growth, row = m.input("growth", 0), m.input("row", 0)
    gains = m.parameter("gains", [[1, 10], [2, 20], [3, 30]])
    x, walk = m.state("x", 1), m.state("walk", [0, 0, 0])
    m.der(x, growth * x**2)
    m.update(walk, walk + m.normal(3) + m.uniform())
    m.output("y", x + walk[2] + m.lookup(gains, row)[1] + m.lookup([[0.5], [0.25]], row**0.5))
    m.require(growth >= 0, "it cannot shrink" + " by 100% #" * 80)
    return m


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("exchange", [False, True])
def test_use_misuse_and_divergence_are_clean(sanitisers, tmp_path, fmi, exchange):
    folder = build_fmu(exercised(), fmi, exchange=exchange)
    references = {v.name: v.valueReference for v in fmpy.read_model_description(folder).modelVariables}
    done = built_and_run(
        FOREIGN / "exercise.c",
        tmp_path / "exercise",
        *(
            f"-I{path}"
            for path in (FMI_HEADERS, folder / "sources", Path(attitwin.__file__).parent / "orchestrator/cosimulation")
        ),
        '-DMODEL_SOURCE="exercised_fmu.c"',
        *(f"-D{name.upper()}={references[name]}" for name in ("growth", "row", "x", "y")),
    )
    assert (done.returncode, done.stdout) == (0, "done\n"), done.stderr
