"""Binaries for other systems, checked by reading their headers and export tables."""

import importlib.util
import re
import struct
import zipfile

import pytest
from fmpy.validation import validate_fmu

import attitwin
from attitwin.fmus.build import FMI_HEADERS

FOLDERS = {2: ("win64", "darwin64", "aarch64-darwin"), 3: ("x86_64-windows", "x86_64-darwin", "aarch64-darwin")}


def text_at(data, offset):
    return data[offset : data.index(b"\0", offset)].decode()


def dll_exports(data):
    (header,) = struct.unpack_from("<I", data, 0x3C)
    signature, machine, count, optional_size, flags = struct.unpack_from("<4sHH12xHH", data, header)
    assert (signature, machine, flags & 0x2000) == (b"PE\0\0", 0x8664, 0x2000)
    sections = [struct.unpack_from("<8xIIII", data, header + 24 + optional_size + 40 * i) for i in range(count)]

    def in_file(address):
        return next(address - start + at for size, start, _, at in sections if start <= address < start + size)

    names, table = struct.unpack_from("<24xI4xI", data, in_file(*struct.unpack_from("<I", data, header + 136)))
    return {text_at(data, in_file(address)) for address in struct.unpack_from(f"<{names}I", data, in_file(table))}


def dylib_exports(data, processor):
    magic, cpu, kind, count = struct.unpack_from("<II4xII", data)
    assert (magic, cpu, kind) == (0xFEEDFACF, processor, 6)
    commands, at = {}, 32
    for _ in range(count):
        command, size = struct.unpack_from("<II", data, at)
        commands[command], at = at, at + size
    assert processor == 0x01000007 or 0x1D in commands, "arm64 loads only signed code"
    table, symbols, strings = struct.unpack_from("<8xIII", data, commands[2])
    entries = [struct.unpack_from("<IB", data, table + 16 * i) for i in range(symbols)]
    return {text_at(data, strings + name).removeprefix("_") for name, flags in entries if flags == 0x0F}


@pytest.mark.skipif(not importlib.util.find_spec("ziglang"), reason="ziglang is not installed")
@pytest.mark.parametrize("fmi", [2, 3])
def test_each_binary_exports_the_functions_of_the_standard(fmi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # zig builds its C library anew when it runs in a folder above its own
    model = attitwin.Model("decay")
    level = model.state("level", 1)
    model.der(level, -level)
    (path,) = attitwin.export([model], out=tmp_path, fmi=fmi, platforms=["windows", "macos"])
    assert validate_fmu(str(path)) == []
    windows, intel, arm = (f"binaries/{folder}/decay" for folder in FOLDERS[fmi])
    with zipfile.ZipFile(path) as archive:
        assert len([name for name in archive.namelist() if name.startswith("binaries/")]) <= 4
        tables = [
            dll_exports(archive.read(f"{windows}.dll")),
            dylib_exports(archive.read(f"{intel}.dylib"), 0x01000007),
            dylib_exports(archive.read(f"{arm}.dylib"), 0x0100000C),
        ]
    header = (FMI_HEADERS / f"fmi{fmi}Functions.h").read_text()
    declared = set(re.findall(r"_Export +\w+TYPE +(\w+);", header))
    assert len(declared) > 30
    for exported in tables:
        assert declared <= exported


def test_without_ziglang_the_error_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(attitwin.InputError, match="pip install ziglang"):
        attitwin.export(["torque_actuator"], out=tmp_path, platforms=["all"])
    with pytest.raises(attitwin.InputError, match=r"no platform 'window'.*windows"):
        attitwin.export(["torque_actuator"], out=tmp_path, platforms=["window"])
    assert not list(tmp_path.iterdir())
