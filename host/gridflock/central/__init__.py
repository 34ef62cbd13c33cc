"""Central solvers: the references that the nodes' answers are checked against."""
