"""The simulator: grid model, limits, power flow, meters, loads and a virtual network."""
