"""The host's side of a flock: it configures nodes, sends readings and collects reports."""
