"""Writes docs/scenario.schema.json from the settings."""

from pathlib import Path

from attitwin.orchestrator.scenario.schema import SCHEMA_FILE, schema_text

if __name__ == "__main__":
    Path(__file__).with_name(SCHEMA_FILE).write_text(schema_text(), encoding="utf-8")
