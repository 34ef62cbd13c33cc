"""Central references, observability and partitions. No node hears of their answers."""
