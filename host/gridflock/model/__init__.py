"""Scenario, deployment, settings, errors and the record of a scan: data, and no I/O."""
