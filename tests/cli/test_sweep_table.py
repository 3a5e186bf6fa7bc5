"""What `attitwin sweep` prints."""

from typer.testing import CliRunner

from attitwin.cli.main import app

SPIN = """
scenarios:
  spin:
    duration_s: 1
    spacecraft: {inertia_kg_m2: [2, 3, 4]}
    orbit: {altitude_km: 500}
    initial: {rate_deg_s: [0, 0, 0]}
    expect: {slow: {max: plant.rate_body, at_most: 2, unit: deg/s}}
    sweep: {"initial.rate_deg_s[2]": [1.5, 3]}
"""


def test_each_point_has_a_line_with_its_verdict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spin.yaml").write_text(SPIN)
    printed = CliRunner().invoke(app, ["sweep", "spin.yaml", "spin", "--workers", "1"]).stdout
    assert [line.split() for line in printed.splitlines()[1:4]] == [
        ["run", "initial.rate_deg_s[2]", "passed", "slow"],
        ["1", "1.5", "yes", "1.5"],
        ["2", "3", "NO", "3"],
    ]
