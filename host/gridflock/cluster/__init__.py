"""The host's end of the protocol: it configures nodes, sends readings and collects reports."""
