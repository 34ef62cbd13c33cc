"""What the nodes control, behind one port. The simulator is one plant."""
