"""The host's side of MQTT: brokers, testbeds' keys and credentials, and the client."""
