"""A node that talks to its own devices and needs no host. None of this loads on any other."""
