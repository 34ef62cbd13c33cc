"""The plant: grid model, power flow, meters, loads, events and a virtual network."""
