"""Co-simulation FMUs of a few lines of C, with none of attitwin's code, which refuse calls that FMI forbids.

A variable is its attributes as XML, such as ``name="u" causality="input" start="0"``, with `type` and `size` if it is
no scalar float. In the C, a number is the array ``v[i]`` of its place in the list, and a text is ``text[i]``.
`start` runs whenever values are read in Initialization Mode, and `ready` at its end. `step` sees `t` and `h`, and may
`END(time)`. All see `t0`, `stop` and `tolerance`, the last two being -1 if the master gave none.
"""

import re
import zipfile

COMMON = r"""
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
static long double v[][4] = {NUMBERS};
static char text[][99] = {TEXTS};
static const int sizes[] = {SIZES};
static double t0, stop, tolerance, now, ended = NAN;
static enum { MADE, STARTING, STEPPED, SET } mode;
#define END(time) return ended = (time), 2
#define EACH for (size_t i = 0; i < n; i++) for (int k = 0; k < sizes[r[i]]; k++)
static void start(void) { START; }
static int ready(void) { start(); READY; mode = STEPPED; return 0; }
static int reading(void) { if (mode == STARTING) start(); return mode == SET ? 3 : 0; }
static int setting(void) { if (mode == STEPPED) mode = SET; return isnan(ended) ? 0 : 3; }
static int experiment(bool a, double b, double c, bool d, double e) {
    return tolerance = a ? b : -1, now = t0 = c, stop = d ? e : -1, 0;
}
static int advance(double t, double h) {
    if (h <= 0 || fabs(t - now) > 1e-12 || (stop >= 0 && t + h > stop) || !isnan(ended)) return 3;
    mode = STEPPED, now = t + h;
    STEP;
    return 0;
}
#define GETTING(value) int status = reading(); EACH *x++ = value; return status;
#define VALUES(name, type) \
    int FMI(Get##name)(void *c, unsigned *r, size_t n, type *x) { GETTING(v[r[i]][k]) } \
    int FMI(Set##name)(void *c, unsigned *r, size_t n, type *x) { EACH v[r[i]][k] = *x++; return setting(); }
int FMI(GetString)(void *c, unsigned *r, size_t n, char **x) { GETTING(text[r[i]]) }
int FMI(SetString)(void *c, unsigned *r, size_t n, char **x) { EACH strcpy(text[r[i]], *x++); return setting(); }
int FMI(ExitInitializationMode)(void *c) { return ready(); }
int FMI(Terminate)(void *c) { return 0; }
void FMI(FreeInstance)(void *c) {}
"""
OWN = {
    2: r"""
VALUES(Real, double) VALUES(Integer, int) VALUES(Boolean, int)
void *fmi2Instantiate(void) { return v; }
int fmi2SetupExperiment(void *m, int a, double b, double c, int d, double e) { return experiment(a, b, c, d, e); }
int fmi2EnterInitializationMode(void *c) { return mode = STARTING, 0; }
int fmi2DoStep(void *c, double t, double h) { return advance(t, h); }
int fmi2GetBooleanStatus(void *c, int kind, int *x) { return *x = !isnan(ended), 0; }
int fmi2GetRealStatus(void *c, int kind, double *x) { return *x = ended, 0; }
""",
    3: r"""
VALUES(Float64, double) VALUES(Int64, int64_t) VALUES(UInt64, uint64_t) VALUES(Int32, int) VALUES(Boolean, bool)
void *fmi3InstantiateCoSimulation(void) { return v; }
int fmi3EnterInitializationMode(void *m, bool a, double b, double c, bool d, double e) {
    return mode = STARTING, experiment(a, b, c, d, e);
}
int fmi3DoStep(void *c, double t, double h, bool keep, bool *event, bool *end, bool *early, double *reached) {
    int status = advance(t, h);
    *end = !isnan(ended), *reached = *end ? ended : t + h;
    return *end ? 0 : status;
}
int fmi3GetBinary(void *c, unsigned *r, size_t n, size_t *lengths, char **x) {
    EACH *lengths++ = v[r[i]][0], *x++ = text[r[i]];
    return reading();
}
int fmi3SetBinary(void *c, unsigned *r, size_t n, size_t *lengths, char **x) {
    EACH memcpy(text[r[i]], *x++, v[r[i]][0] = *lengths++);
    return setting();
}
""",
}
ON_THE_VARIABLE = ("name", "causality", "variability", "initial")


def given(name, start=0, more=""):
    return f'name="{name}" causality="input" start="{start}" {more}'


def parameter(name, start=0, more=""):
    return f'name="{name}" causality="parameter" variability="fixed" start="{start}" {more}'


def output(name, more=""):
    return f'name="{name}" causality="output" {more}'


def small_fmu(
    name, variables, *, start="", ready="", step="", depends=None, initially=(), fmi=2, offer=None, header=""
):
    """Writes NAME.fmu into the current folder. `depends` and `initially` map outputs to the names that they list.

    An output that `depends` leaves out has an empty list, and with no `depends` none has a list.
    """
    variables = [dict(re.findall(r'(\w+)="([^"]*)"', text)) for text in variables]
    key = {variable["name"]: index + (fmi == 2) for index, variable in enumerate(variables)}
    starts = [(variable.get("type"), variable.get("start", "")) for variable in variables]
    parts = {
        "NUMBERS": ",".join("{" + _numbers(kind, value) + "}" for kind, value in starts),
        "TEXTS": ",".join(f'"{value * (kind == "String")}"' for kind, value in starts),
        "SIZES": ",".join(variable.get("size", "1") for variable in variables),
        "START;": f"{start};",
        "READY;": f"{ready};",
        "STEP;": f"{step};",
    }
    code = f"#define FMI(name) fmi{fmi}##name\n" + re.sub("|".join(parts), lambda hit: parts[hit[0]], COMMON) + OWN[fmi]

    def unknowns(tag, names, lists):
        def one(name):
            listed = "" if lists is None else f' dependencies="{" ".join(str(key[x]) for x in lists.get(name, ()))}"'
            return (
                f'<Unknown index="{key[name]}"{listed}/>'
                if fmi == 2
                else f'<{tag} valueReference="{key[name]}"{listed}/>'
            )

        group = "Derivatives" if "Derivative" in tag else f"{tag}s"
        return f"<{group}>{''.join(map(one, names))}</{group}>" if fmi == 2 else "".join(map(one, names))

    structure = unknowns("Output", [v["name"] for v in variables if v.get("causality") == "output"], depends)
    structure += unknowns("ContinuousStateDerivative", [v["name"] for v in variables if "derivative" in v], None)
    structure += unknowns("InitialUnknown", initially, dict(initially))
    listed = "".join(_variable(variable, index, key, fmi) for index, variable in enumerate(variables))
    offer = 'canHandleVariableCommunicationStepSize="true"' if offer is None else offer
    files = '<SourceFiles><File name="m.c"/></SourceFiles>' * (fmi == 2)
    with zipfile.ZipFile(f"{name}.fmu", "w") as archive:
        archive.writestr("sources/m.c", code)
        archive.writestr(
            "modelDescription.xml",
            f'<fmiModelDescription fmiVersion="{fmi}.0" modelName="{name}" guid="1" instantiationToken="1">'
            f'<CoSimulation modelIdentifier="m" {offer}>{files}</CoSimulation>{header}'
            f"<ModelVariables>{listed}</ModelVariables><ModelStructure>{structure}</ModelStructure>"
            "</fmiModelDescription>",
        )
        if fmi == 3:
            archive.writestr(
                "sources/buildDescription.xml",
                '<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="m"><SourceFileSet>'
                '<SourceFile name="m.c"/></SourceFileSet></BuildConfiguration></fmiBuildDescription>',
            )
    return {"fmu": f"{name}.fmu"}


def _numbers(kind, start):
    return "0" if kind in ("String", "Binary") or not start else ",".join(f"{float(x)!r}L" for x in start.split())


def _variable(attributes, index, key, fmi):
    def xml(names):
        return "".join(f' {name}="{attributes[name]}"' for name in names if name in attributes)

    attributes = dict(attributes)
    kind, size = attributes.pop("type", "Real" if fmi == 2 else "Float64"), attributes.pop("size", None)
    if "derivative" in attributes:
        attributes["derivative"] = key[attributes["derivative"]]
    if fmi == 2:
        typed = xml(name for name in attributes if name not in ON_THE_VARIABLE)
        return f'<ScalarVariable valueReference="{index}"{xml(ON_THE_VARIABLE)}><{kind}{typed}/></ScalarVariable>'
    inner = f'<Dimension start="{size}"/>' if size else ""
    if kind in ("String", "Binary") and "start" in attributes:
        inner += f'<Start value="{attributes.pop("start")}"/>'
    return f'<{kind} valueReference="{index}"{xml(attributes)}>{inner}</{kind}>'


def units(**definitions):
    listed = "".join(f'<Unit name="{name}"><BaseUnit {base}/></Unit>' for name, base in definitions.items())
    return f"<UnitDefinitions>{listed}</UnitDefinitions>"


def constant(value, fmi=2):
    """It has its value only once it has left Initialization Mode, as many FMUs do."""
    return small_fmu(f"constant{fmi}", [output("y"), parameter("k")], ready="*v[0] = *v[1]", fmi=fmi) | {
        "parameters": {"k": value}
    }


def timer(fmi=2):
    return small_fmu(f"timer{fmi}", [output("y")], start="*v[0] = t0", step="*v[0] = t + h", fmi=fmi)


def gain(fmi=2, **values):
    """y = k u + b."""
    variables, equation = [given("u"), output("y"), parameter("k", 1), parameter("b")], "*v[1] = *v[2] * *v[0] + *v[3]"
    entry = small_fmu(f"gain{fmi}", variables, start=equation, step=equation, depends={"y": ["u"]}, fmi=fmi)
    return entry | {"parameters": values}


def lag(fmi=2):
    """dy/dt = u - y, from the steady state."""
    step = "*v[1] += (1 - exp(-h)) * (*v[0] - *v[1])"
    return small_fmu(f"lag{fmi}", [given("u"), output("y")], start="*v[1] = *v[0]", step=step, depends={}, fmi=fmi)


def integrator(fmi=2, *, declared=True, **options):
    """dx/dt = u, with y = 2 u and z = x + u."""
    variables = [given("u"), output("x"), output("y"), output("z"), *['name="der(x)" derivative="x"'] * declared]
    answer = "*v[2] = 2 * *v[0], *v[3] = *v[1] + *v[0]"
    options = {"depends": {"y": ["u"], "z": ["u", "x"]}} | options
    return small_fmu("integrator", variables, start=answer, step=f"*v[1] += h * *v[0], {answer}", fmi=fmi, **options)
