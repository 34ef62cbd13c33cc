"""A run as JSON, and what is made of it: recordings, telemetry, reports and CSV."""
