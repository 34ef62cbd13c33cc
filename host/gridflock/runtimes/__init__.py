"""Places for the firmware to run: a virtual network, or processes joined by MQTT."""
