"""A point list as a plant: the host talks to the devices, over Modbus or UDP."""
