"""What an FMU means by its names, units and types arrives, also through an SSP archive and back."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
from lxml import etree
from small_fmus import gain, given, output, parameter, small_fmu, units

import attitwin

LARGE = 2**63 - 25
MODES = '<TypeDefinitions><EnumerationType name="Mode"><Item name="idle" value="1"/><Item name="fine" value="7"/></EnumerationType></TypeDefinitions>'  # noqa: E501


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scenario(components, connections=(), **keys):
    settings = {"duration_s": 1, "step_s": 0.5, "components": components, "connections": dict(connections)}
    return attitwin.Scenario("s", settings | keys)


def run(*given, **keys):
    """The last values, which the scenario's own archive must give too."""
    result = attitwin.simulate(ours := scenario(*given, **keys), out="out")
    back = attitwin.import_ssp(attitwin.export_ssp(ours).path, out=f"back{len(list(Path().glob('back*')))}")
    for old, new in zip(result.signals.values(), attitwin.run(back.path)[0].signals.values(), strict=True):
        assert new.tolist() == old.tolist()
    return {name: rows[-1].tolist() for name, rows in result.signals.items()}


def from_zero():
    return small_fmu("vector", [output(f"w[{i}]") for i in range(3)], start="*v[0] = 10, *v[1] = 11, *v[2] = 12")


def test_an_element_goes_by_its_fmus_own_name():
    mapped = from_zero() | {"ports": {"a": ["w[2]", "w[0]"]}}
    parts = {"m": from_zero(), "n": mapped, "g": gain(), "h": gain()}
    keys = {"faults": [{"signal": "m.w[0]", "kind": "bias", "value": 100}]}
    keys["expect"] = {"last": {"final": "m.w[2]", "at_least": 12, "at_most": 12}}
    last = run(parts, {"g.u": "m.w[1]", "h.u": "n.a[1]"}, record=["m.w", "g.y", "h.y"], **keys)
    assert last == {"m.w": [110, 11, 12], "g.y": 11, "h.y": 12}
    assert Path("out/s/timeseries.csv").read_text().startswith("t_s,m.w_0,m.w_1,m.w_2,")
    with pytest.raises(attitwin.InputError, match=r"names them from \[0\] to \[2\]"):
        run(parts, {"g.u": "m.w[3]"})


def test_a_baseline_that_numbered_those_columns_from_one_still_matches():
    from_zero()
    Path("s.yaml").write_text("scenarios: {s: {duration_s: 1, components: {m: {fmu: vector.fmu}}}}")
    Path("s.yaml.baselines").mkdir()
    Path("s.yaml.baselines/s.csv").write_text(
        "# attitwin baseline, format_version 1, 2 rows\nt_s,m.w_1,m.w_2,m.w_3\n0,10,11,12\n1,10,11,12\n"
    )
    assert attitwin.check("s.yaml").cases[0].baseline.status == "matches"


def linked(source, target, attributes=("", ""), **keys):
    """What arrives of 10, between two units that are each a name and a definition."""
    (ours, our_base), (theirs, their_base) = source, target
    sender = [output("y", f'unit="{ours}" {attributes[0]}')]
    taker = [given("u", 0, f'unit="{theirs}" {attributes[1]}'), output("y")]
    parts = {
        "a": small_fmu("a", sender, start="*v[0] = 10", header=units(**{ours: our_base})),
        "b": small_fmu("b", taker, step="*v[1] = *v[0]", depends={"y": ["u"]}, header=units(**{theirs: their_base})),
    }
    return run(parts, keys.pop("connections", {"b.u": "a.y"}), **keys)["b.y"]


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        (("g", 'm="1" s="-2" factor="9.80665"'), ("m/s2", 'm="1" s="-2"'), 9.80665),
        (("1/min", 'rad="1" s="-1" factor="0.10472"'), ("rad/s", 'rad="1" s="-1"'), 0.10472),
        (("mil", 'rad="1" factor="0.00098175"'), ("rad", 'rad="1"'), 0.00098175),
        (("ton", 'kg="1" factor="1000"'), ("ton", 'kg="1" factor="907"'), 1000 / 907),
        (("deg/s", 's="-1" factor="0.0174533"'), ("rad/s", 'rad="1" s="-1"'), 0.0174533),
        (("deg", ""), ("rad", ""), np.pi / 180),
    ],
)
def test_an_fmus_definition_of_a_unit_counts_above_its_name(source, target, factor):
    assert linked(source, target) == pytest.approx(10 * factor, rel=1e-14)


def test_faults_and_sums_keep_an_fmus_unit():
    ends = ("m/s2", 'm="1" s="-2"'), ("g", 'm="1" s="-2" factor="10"')
    fault = {"signal": "b.u", "kind": "bias", "value": 5, "unit": "m/s2"}
    assert linked(*ends, faults=[fault], connections={"b.u": ["a.y", {"from": "a.y", "gain": 2}]}) == 21.5


@pytest.mark.parametrize(
    ("attributes", "expected"), [(("", ""), 283.15), (('relativeQuantity="true"', 'relativeQuantity="true"'), 10)]
)
@pytest.mark.parametrize("offset", ['offset="273.15"', ""])  # OpenModelica leaves it out
def test_a_difference_takes_no_offset(attributes, expected, offset):
    assert linked(("degC", f'K="1" {offset}'), ("K", 'K="1"'), attributes) == pytest.approx(expected)


@pytest.mark.parametrize(("fmi", "kind"), [(2, "String"), (3, "String"), (3, "Binary")])
def test_texts_are_connected(fmi, kind):
    typed, sent = f'type="{kind}" variability="discrete"', "héllo <&>" if kind == "String" else "ff00fe"
    relay = small_fmu(
        "relay",
        [given("u", "", typed), output("y", typed), output("length")],
        step="memcpy(text[1], text[0], 99), *v[1] = *v[0], *v[2] = *v[0] ? *v[0] : strlen(text[0])",
        depends={"y": ["u"], "length": ["u"]},
        fmi=fmi,
    )
    parts = {"b": relay, "a": relay | {"parameters": {"u": sent}}}
    assert run(parts, {"b.u": "a.y"}) == dict.fromkeys(("b.length", "a.length"), 10 if kind == "String" else 3)
    with pytest.raises(attitwin.InputError, match=f"a.y is a {kind} and g.u a"):
        run({"a": parts["a"], "g": gain()}, {"g.u": "a.y"})


@pytest.mark.parametrize(("kind", "value"), [("Int64", LARGE), ("Int64", -LARGE), ("UInt64", 2 * LARGE + 1)])
def test_large_integers_stay_whole(kind, value):
    variables = [given("u", 0, f'type="{kind}"'), output("y", f'type="{kind}"')]
    relay = small_fmu("relay", variables, step="*v[1] = *v[0] - 1", depends={"y": ["u"]}, fmi=3)
    assert run({"a": relay | {"parameters": {"u": value}}, "b": relay}, {"b.u": "a.y"})["b.y"] == value - 2
    assert Path("out/s/timeseries.csv").read_text().endswith(f",{value - 1},{value - 2}\n")


def test_items_infinities_calculated_parameters_and_elements_are_exported_as_the_standard_has_them():
    variables = [
        parameter("mode", 1, 'type="Enumeration" declaredType="Mode"'),
        parameter("limit", 1, 'unit="m"'),
        parameter("k", 1),
        'name="twice" causality="calculatedParameter"',
        output("y", 'size="2"'),
    ]
    start = "*v[3] = 2 * *v[2], v[4][0] = *v[0] + fmin(*v[1], 100), v[4][1] = *v[2]"
    entry = small_fmu("m", variables, start=start, fmi=3, header=units(m='m="1"') + MODES)
    parts = {"b": entry, "a": entry | {"parameters": {"mode": "fine", "limit": np.inf, "k": 4}}, "g": gain(3)}
    assert run(parts, {"b.k": "a.twice", "g.u": "b.y[2]"}) == {"b.y": [2, 8], "a.y": [107, 4], "g.y": 8}
    root = etree.fromstring(zipfile.ZipFile("s.ssp").read("SystemStructure.ssd"))
    assert root.find(".//{*}Parameter[@name='mode']/{*}Enumeration").get("value") == "fine"
    assert root.find(".//{*}Parameter[@name='limit']/*").get("value") == "INF"
    assert root.find(".//{*}ParameterSet/{*}Units/{*}Unit").get("name") == "m"
    assert root.find(".//{*}Connection[@startConnector='y']").get("startIndices") == "2"
    with pytest.raises(attitwin.InputError, match="cannot change during a run"):
        run(parts, {"b.k": "a.y[1]"})
