"""The wire protocol: topics, signed frames, sessions and a node's configuration."""
