"""The ground tools: from telemetry files to results and reports."""
