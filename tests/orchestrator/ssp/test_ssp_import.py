"""Archives as other tools write them, against closed forms."""

import re
import zipfile

import numpy as np
import pytest
import small_fmus

import attitwin
from attitwin.orchestrator.ssp.importing import import_ssp

PREFIXES = " ".join(
    f'xmlns:{prefix}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for prefix, name in {"d": "Description", "c": "Common", "v": "ParameterValues", "m": "ParameterMapping"}.items()
)
EXPERIMENT = """<d:DefaultExperiment stopTime="2"><d:Annotations><c:Annotation type="com.opensimulationplatform">
  <Algorithm><FixedStepAlgorithm baseStepSize="0.25"/></Algorithm>
  </c:Annotation></d:Annotations></d:DefaultExperiment>"""


@pytest.fixture(scope="module")
def amplifier(tmp_path_factory):
    """y = k u + b, in metres, from an exporter that declares no dependencies."""
    m = attitwin.Model("amplifier")
    m.output("y", m.parameter("k", 1) * m.input("u", 5, unit="m") + m.parameter("b", 0, unit="m"), unit="m")
    folder = tmp_path_factory.mktemp("amplifier")
    (path,) = attitwin.export([m], out=folder, fmi=2)
    with zipfile.ZipFile(path) as ours, zipfile.ZipFile(folder / "plain.fmu", "w") as plain:
        for name in ours.namelist():
            content = ours.read(name)
            if name == "modelDescription.xml":
                content = re.sub(rb' (dependencies|generationTool)="[^"]*"', b"", content)
            plain.writestr(name, content)
    return (folder / "plain.fmu").read_bytes()


@pytest.fixture
def imported(amplifier, tmp_path):
    def call(system, rest=EXPERIMENT, files=(), **options):
        with zipfile.ZipFile(tmp_path / "other.ssp", "w") as archive:
            archive.writestr(
                "SystemStructure.ssd",
                f'<d:SystemStructureDescription {PREFIXES} version="1.0" name="x">\n'
                f'<d:System name="top">{system}</d:System>{rest}</d:SystemStructureDescription>',
            )
            for name, content in {"resources/an amp.fmu": amplifier, **dict(files)}.items():
                archive.writestr(name, content)
        result = import_ssp(tmp_path / "other.ssp", out=tmp_path / "out", **options)
        return attitwin.run(result.path)[0], "\n".join(result.warnings)

    return call


def component(name, inside="", source="resources/an%20amp.fmu"):
    return f'<d:Component name="{name}" source="{source}">{inside}</d:Component>'


def connectors(**kinds):
    items = "".join(f'<d:Connector name="{name}" kind="{kind}"><c:Real/></d:Connector>' for name, kind in kinds.items())
    return f"<d:Connectors>{items}</d:Connectors>"


def parameters(values, unit=""):
    unit = unit and f'unit="{unit}"'
    items = "".join(f'<v:Parameter name="{k}"><v:Real value="{v}" {unit}/></v:Parameter>' for k, v in values.items())
    return f'<v:ParameterSet {PREFIXES} version="1.0" name="p"><v:Parameters>{items}</v:Parameters></v:ParameterSet>'


def inline(values):
    return f"<d:ParameterBinding><d:ParameterValues>{parameters(values)}</d:ParameterValues></d:ParameterBinding>"


def bindings(*items):
    return f"<d:ParameterBindings>{''.join(items)}</d:ParameterBindings>"


def connection(start, end, inside="", extra=""):
    ends = ""
    for side, text in (("start", start), ("end", end)):
        element, _, connector = text.rpartition(".")
        ends += f' {side}Connector="{connector}"' + (element and f' {side}Element="{element}"')
    return f"<d:Connection{ends} {extra}>{inside}</d:Connection>"


def system(elements, *connections):
    return f"<d:Elements>{elements}</d:Elements><d:Connections>{''.join(connections)}</d:Connections>"


def test_nested_systems_bindings_mappings_and_units(imported):
    inner = connectors(feed="input", out="output") + system(
        component("a", bindings(inline({"k": 100, "b": 1}))),
        connection("feed", "a.u", '<c:LinearTransformation factor="2"/>'),
        connection("a.y", "out"),
    )
    in_cm = '<d:Connectors><d:Connector name="u" kind="input"><c:Real unit="stick"/></d:Connector></d:Connectors>'
    mapping = (
        f'<m:ParameterMapping {PREFIXES} version="1.0"><m:MappingEntry source="set.lift" target="sub_a.b">'
        '<c:LinearTransformation factor="3"/></m:MappingEntry></m:ParameterMapping>'
    )
    top = (
        connectors(demand="input", result="output")
        + bindings(
            inline({"demand": 7, "sub.a.k": 3, "nowhere.k": 1}),
            '<d:ParameterBinding source="resources/p.ssv" prefix="set."><d:ParameterMapping source="./p.ssm"/>'
            "</d:ParameterBinding>",
        )
        + system(
            component("sub_a")
            + f'<d:System name="sub">{inner}</d:System>'
            + component("2 nd", in_cm)
            + component("sun"),
            connection("demand", "sub_a.u"),
            connection("sub_a.y", "sub.feed", '<c:LinearTransformation offset="1"/>'),
            connection("2 nd.u", "sub.out", '<c:LinearTransformation offset="0.5"/>'),
            connection("2 nd.y", "result"),
        )
    )
    units = '<d:Units><c:Unit name="stick"><c:BaseUnit m="1" factor="0.01"/></c:Unit></d:Units>'
    files = {"resources/p.ssv": parameters({"lift": 2}, "km"), "p.ssm": mapping}
    result, warnings = imported(top, units + EXPERIMENT, files)
    first = 7 + 3 * 2000
    second = 3 * 2 * (first + 1) + 1
    ends = {name: values[-1] for name, values in result.signals.items()}
    assert ends == pytest.approx({"sub_a.y": first, "sub_a_2.y": second, "c_2_nd.y": 100 * second + 0.5, "sun.y": 5})
    np.testing.assert_array_equal(result.time_s, np.arange(9) / 4)
    for expected in ("nowhere.k matches nothing", "sub.a is named sub_a_2", "output result", "2 nd.u"):
        assert expected in warnings


@pytest.fixture
def small(tmp_path, monkeypatch):
    """The file of a small FMU, as `imported` takes it."""
    monkeypatch.chdir(tmp_path)
    return lambda entry: {"resources/an amp.fmu": (tmp_path / entry["fmu"]).read_bytes()}


def test_a_loop_is_broken_with_a_warning_and_solved(imported, small):
    parts = component("a", bindings(inline({"k": 0.5, "b": 1}))) + component("b")
    loop = system(parts, connection("a.y", "b.u"), connection("b.y", "a.u"))
    result, warnings = imported(loop, rest="", files=small(small_fmus.gain()))
    assert result.signals["a.y"] == pytest.approx(2)
    assert all(text in warnings for text in ("delayed: true", "no stop time", "no step"))


@pytest.mark.parametrize(
    ("on_top", "on_sub", "own", "expected"),
    [
        ({"sub.m.k": 7}, {"k": 2}, {"k": 3}, 7),
        ({"sub.k": 7}, {"m.k": 2}, {"k": 3}, 7),
        ({"k": 7}, {"k": 2}, {}, 7),
        ({}, {"k": 2}, {"k": 3}, 2),
        ({}, {}, {"k": 3}, 3),
    ],
)
def test_a_higher_binding_prevails_whether_or_not_it_goes_through_connectors(imported, on_top, on_sub, own, expected):
    inner = system(component("m", connectors(k="parameter") + bindings(inline(own))), connection("k", "m.k"))
    sub = f'<d:System name="sub">{connectors(k="parameter")}{bindings(inline(on_sub))}{inner}</d:System>'
    result, _ = imported(connectors(k="parameter") + bindings(inline(on_top)) + system(sub, connection("k", "sub.k")))
    assert result.signals["sub_m.y"][0] == 5 * expected


def test_a_difference_stays_one_through_a_systems_connector(imported, small):
    variables = [small_fmus.given("u", 0, 'unit="degF" relativeQuantity="true"'), small_fmus.output("y")]
    ports = connectors(k="parameter").replace("<c:Real/>", '<c:Real unit="degC"/>')
    bound = bindings(inline({"k": 5}).replace('value="5"', 'value="5" unit="K"'))
    files = small(small_fmus.small_fmu("m", variables, start="*v[1] = *v[0]"))
    result, _ = imported(ports + bound + system(component("a"), connection("k", "a.u")), files=files)
    assert result.signals["a.y"][0] == pytest.approx(9)


def test_the_start_time_is_kept(imported, small):
    rest = EXPERIMENT.replace('stopTime="2"', 'startTime="100.1" stopTime="101.1"')
    result, _ = imported(system(component("a")), rest, small(small_fmus.timer()))
    assert result.time_s == pytest.approx(100.1 + np.arange(5) / 4)
    assert result.signals["a.y"] == pytest.approx(result.time_s)


def test_a_unit_that_is_not_defined_can_be_overridden(imported):
    bound = inline({"b": 2}).replace('value="2"', 'value="2" unit="[cm]"')
    with pytest.raises(attitwin.InputError, match=r"--unit '\[cm\]=UNIT'"):
        imported(system(component("a", bindings(bound))))
    result, warnings = imported(system(component("a", bindings(bound))), units={"[cm]": "cm", "mm": "m"})
    assert result.signals["a.y"][0] == 5.02 and "No unit is named mm" in warnings


@pytest.mark.parametrize(("index", "version", "expected"), [(1, "", 10), (2, "", 20), (0, "", 10), (1, "1", 20)])
def test_indices_count_from_one_but_in_archives_that_show_otherwise(imported, small, index, version, expected):
    variables = [small_fmus.given("u"), small_fmus.output("y", 'size="2"')]
    entry = small_fmus.small_fmu("pair", variables, start="v[1][0] = 10 + *v[0], v[1][1] = 20", depends={}, fmi=3)
    ours = f'<c:Annotation type="org.attitwin"><Experiment version="{version}"/></c:Annotation></d:Annotations>'
    rest = EXPERIMENT.replace("</d:Annotations>", ours) if version else EXPERIMENT
    content = system(PAIR, connection("a.y", "b.u", extra=f'startIndices="{index}"'))
    result, warnings = imported(content, rest, small(entry))
    assert result.signals["b.y"][0, 0] == 10 + expected
    assert ("counting from 0" in warnings) == (index == 0)


PAIR = component("a") + component("b")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (system(component("a", source="../x.fmu")), "SystemStructure.ssd:2: .*outside the archive"),
        (system(component("a", source="file:///x.fmu")), "outside the archive"),
        (system(component("a", source="resources/x.fmu")), "missing from the archive"),
        (system(component("a", source="SystemStructure.ssd")), "not a readable zip"),
        (system(component("a") * 2), "two elements"),
        (system(""), "no component"),
        (system(PAIR, connection("a.z", "b.u")), "no variable for a.z"),
        (system(PAIR, connection("c.y", "b.u")), "no connector c.y"),
        (system(PAIR, *[connection("a.y", "b.u")] * 2), "several sources"),
        (system(PAIR, connection("a.y", "b.k")), "another dimension"),
        (system(PAIR, connection("a.y", "b.u", "<c:IntegerMappingTransformation/>")), "cannot be imported"),
        (system(PAIR, connection("a.y", "b.u", extra='startIndices="1"')), "no element"),
        (system(component("a", bindings(inline({"k": "1,5"})))), "not a finite number"),
        (system('<d:SignalDictionaryReference name="bus" dictionary="d"/>'), "SignalDictionaryReference"),
    ],
    ids=lambda text: text[:24],
)
def test_what_cannot_be_honoured_is_an_error_and_writes_nothing(imported, tmp_path, content, message):
    with pytest.raises(attitwin.InputError, match=message):
        imported(content)
    assert not list((tmp_path / "out").glob("*"))
