"""Reading result.json back."""

import json

import numpy as np
import pytest

from attitwin.errors import InputError
from attitwin.telemetry.result_file import read_result, save_result

ADVICE = "Give another."


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_was_saved_is_read_back_in_any_encoding(tmp_path, encoding):
    matrix = np.arange(6).reshape(2, 3) / 7
    content = {"sensors": [{"matrix": matrix, "scale": 1.5}]}
    save_result(tmp_path, content, {}, report=lambda path: path.write_text(""), warnings=[], inputs={})
    path = tmp_path / "result.json"
    path.write_text(path.read_text(), encoding=encoding)
    result = read_result(path, ADVICE)
    assert result.numbers("sensors", 0, "matrix", shape=(2, 3)).tolist() == matrix.tolist()
    assert result.numbers("sensors", 0, "scale", shape=(1,)).tolist() == [1.5]


@pytest.mark.parametrize("excerpt", [False, True])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1, 2", f"not JSON .*{ADVICE}"),
        pytest.param("[" * 100_000, "not JSON", id="deep"),
        ("[]", f"not a result of attitwin.*{ADVICE}"),
        ('{"format_version": 2}', "format_version is 2.*Upgrade attitwin"),
    ],
)
def test_another_kind_of_file_is_refused(tmp_path, text, message, excerpt):
    (path := tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=f"result.json: .*{message}"):
        read_result(path, ADVICE, excerpt=excerpt)


def test_only_an_excerpt_may_lack_the_version(tmp_path):
    (path := tmp_path / "result.json").write_text('{"bias": [1, 2, 3]}')
    assert read_result(path, ADVICE, excerpt=True).numbers("bias", shape=(3,)).tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="lacks format_version 1"):
        read_result(path, ADVICE)


@pytest.mark.parametrize(
    "value", [None, "text", [1, 2], [1, None, 3], [1, [2], 3], {"x": 1}, pytest.param([1, 2, 10**400], id="huge")]
)
def test_damaged_numbers_are_refused_with_their_place(tmp_path, value):
    (path := tmp_path / "result.json").write_text(json.dumps({"format_version": 1, "sensors": [{"bias": value}]}))
    for index in (0, 1):
        with pytest.raises(InputError, match=rf"has no sensors\[{index}\]\.bias of 3 numbers\. {ADVICE}"):
            read_result(path, ADVICE).numbers("sensors", index, "bias", shape=(3,))
