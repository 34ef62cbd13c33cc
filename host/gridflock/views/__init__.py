"""What people see of a run: recordings, reports, plots, telemetry and the dashboard."""
