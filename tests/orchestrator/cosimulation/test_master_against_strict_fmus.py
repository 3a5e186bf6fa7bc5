"""The master against FMUs that check how they are called."""

import os
import stat
import tempfile
import zipfile

import foreign_fmus
import numpy as np
import pytest

import attitwin
from attitwin.archives import unpack
from attitwin.orchestrator.cosimulation.isolation import CAN_ISOLATE, Crash, run_isolated


@pytest.fixture
def run(tmp_path, monkeypatch):
    awkward = tmp_path / "100% é #1"
    awkward.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(awkward))

    def call(fmi, entries, changes=(), **keys):
        path = str(foreign_fmus.strict(tmp_path, fmi, changes))
        components = {name: {"fmu": path, **entry} for name, entry in entries.items()}
        settings = {"duration_s": 2, "step_s": 0.25, "record_s": 0.25, "components": components, **keys}
        return attitwin.simulate(attitwin.Scenario("strict", settings))

    return call


@pytest.mark.parametrize(
    ("status", "cause", "last_calls"),
    [
        (2, "'discard'", "terminate free "),
        (3, "'error'", "free "),
        (4, "'fatal'", ""),
    ],
)
def test_only_what_the_standard_allows_follows_a_failure(run, tmp_path, status, cause, last_calls):
    diaries = {name: tmp_path / name for name in ("sound", "broken")}
    entries = {name: {"parameters": {"diary": str(path)}} for name, path in diaries.items()}
    entries["broken"]["parameters"] |= {"status": status, "fail_at": 1}
    diaries["broken"].touch()
    failure = run(2, entries).failure
    assert (failure.component, failure.time_s, failure.log) == ("broken", 1, ("elapsed hit stop #2",))
    assert cause in failure.cause
    assert diaries["broken"].read_text() == last_calls
    assert diaries["sound"].read_text() == "terminate free "


def test_fixed_step_fmu_never_gets_a_shorter_last_step(run):
    assert run(2, {"a": {}}).signals["a.elapsed"][-1] == 4
    assert run(2, {"a": {"delayed": False}}, duration_s=2.1).passed
    for keys, entry in (({"duration_s": 2.1}, {}), ({}, {"period_s": 0.75})):
        with pytest.raises(attitwin.InputError, match=r"only steps of one length.*duration_s to 2\.25"):
            run(2, {"a": entry}, **keys)


def test_every_type_of_value_arrives(run):
    values = {"fine": 0.5, "height": 200, "mode": "fine", "on": True, "order": 30, "size": 2, "key": "ff04"}
    result = run(3, {"a": {"parameters": values}}, seed=2**40 + 50_000)
    assert result.signals["a.total"][-1] == 0.5 + 200 + 1000 + 1 + 30 + 4 + 50_000
    assert set(result.signals) == {"a.total", "a.pair"}


def test_link_between_aliases_and_one_that_leaves_an_integers_range(run):
    entries = {"a": {"parameters": {"level": 9}}, "b": {}}
    assert run(3, entries, connections={"b.height": "a.sum"}).signals["b.total"][-1] == 9
    result = run(3, entries, connections={"b.level": "a.pair[1]"}, duration_s=5)
    assert str(result.failure) == "b failed at t = 3 s: level takes 0 to 255, and was given 275"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"level": -1}, "whole numbers from 0 to 255"),
        ({"level": 2.5}, "whole numbers"),
        ({"mode": "fin"}, "Did you mean 'fine'"),
        ({"size": 3}, "size of arrays"),
        ({"pi": 3}, "takes no value"),
        ({"key": "xyz"}, "hexadecimal"),
    ],
)
def test_value_that_the_fmu_cannot_take_is_refused(run, values, message):
    with pytest.raises(attitwin.InputError, match=message):
        run(3, {"a": {"parameters": {"level": 0} | values}})


@pytest.mark.parametrize(
    ("fmi", "changes", "message"),
    [
        (2, {"strict2.c": "strict2.cpp"}, r"only C is compiled, which strict2\.cpp is not"),
        (2, {"strict2.c": "gone.c"}, r"lists the source gone\.c but does not hold it"),
        (2, {'<File name="strict2.c"/>': ""}, "lists no sources"),
        (3, {"<SourceFile ": '<PreprocessorDefinition name="v" value="1"/><SourceFile '}, r"Export strict3\.fmu with"),
        (3, {'"22" causality="output"': '"22" causality="input"'}, "input clock tick"),
        (3, {'<Dimension start="0"/>': '<Dimension start="99999999999"/>'}, "which is the limit"),
    ],
)
def test_fmu_that_cannot_be_run_says_why(run, fmi, changes, message):
    with pytest.raises(attitwin.InputError, match=message):
        run(fmi, {"a": {}}, changes)


def test_fmu_that_needs_its_tool_says_so_when_it_does_not_start(run):
    changes = {"canBeInst": 'needsExecutionTool="true" canBeInst', "0.2e1": "no number"}
    assert "needs the tool that exported it" in run(2, {"a": {}}, changes).failure.cause


def test_model_exchange_retries_a_point_that_the_fmu_discards(tmp_path):
    ball = {"fmu": str(foreign_fmus.ball(tmp_path)), "parameters": {"stiffness": 40, "how": 3}}
    result = attitwin.simulate(attitwin.Scenario("b", {"duration_s": 1, "step_s": 1, "components": {"ball": ball}}))
    assert result.signals["ball.lag"][-1] == pytest.approx(1 - np.exp(-40 * 0.3), rel=1e-7)


def test_ssp_may_name_aliases_items_and_structural_parameters(tmp_path):
    def component(name, values):
        items = "".join(f'<Parameter name="{key}">{typed}</Parameter>' for key, typed in values.items())
        return (
            f'<Component name="{name}" source="a%20b.fmu"><Connectors><Connector name="height" kind="input"/>'
            '<Connector name="sum" kind="unspecified"/></Connectors><ParameterBindings><ParameterBinding>'
            f"<ParameterValues><ParameterSet><Parameters>{items}</Parameters></ParameterSet></ParameterValues>"
            "</ParameterBinding></ParameterBindings></Component>"
        )

    parts = component("a", {"height": '<UInt8 value="5"/>', "order": '<UInt64 value="30"/>'})
    parts += component("b", {"mode": '<Enumeration><Value value="fine"/></Enumeration>'}) + component("c", {})
    links = '<Connection startElement="b" startConnector="height" endElement="a" endConnector="sum"/>'
    links += '<Connection startElement="a" startConnector="pair" startIndices="2" endElement="c" endConnector="level"/>'
    with zipfile.ZipFile(tmp_path / "x.ssp", "w") as archive:
        archive.write(foreign_fmus.strict(tmp_path, 3), "a b.fmu")
        archive.writestr(
            "SystemStructure.ssd",
            f'<SystemStructureDescription version="2.0"><System name="top"><Elements>{parts}</Elements>'
            f"<Connections>{links}</Connections></System></SystemStructureDescription>",
        )
    imported = attitwin.import_ssp(tmp_path / "x.ssp", out=tmp_path / "out")
    signals = attitwin.run(imported.path)[0].signals
    assert [signals[f"{name}.total"][-1] for name in "abc"] == [35, 1035, 7]


@pytest.mark.skipif(os.name == "nt", reason="there is no mode to keep")
def test_programs_among_the_resources_stay_executable(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.fmu", "w") as archive:
        for name, mode in (("solver", 0o104755), ("table", 0o100644)):
            entry = zipfile.ZipInfo(name)
            entry.external_attr = mode << 16
            archive.writestr(entry, "")
    unpack(tmp_path / "a.fmu", tmp_path)
    modes = [(tmp_path / name).stat().st_mode & (stat.S_IXUSR | stat.S_ISUID) for name in ("solver", "table")]
    assert modes == [stat.S_IXUSR, 0]


@pytest.mark.skipif(not CAN_ISOLATE, reason="there is no fork")
def test_crash_is_seen_while_a_process_of_the_fmu_lives_on():
    held, release = os.pipe()

    def work(send):
        if not os.fork():
            os.close(release)
            os.read(held, 1)
        os._exit(5)

    assert run_isolated(work, print, lambda: None) == Crash("it ended the process with status 5")
    os.close(release)
    os.close(held)
