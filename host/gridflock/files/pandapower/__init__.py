"""pandapower networks, modelled as its `runpp` models them with its default options."""
