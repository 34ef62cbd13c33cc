"""One question about one operating point: its power flow, its estimate, its optimum."""
