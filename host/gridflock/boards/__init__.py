"""Physical boards: flashing, bundles, the serial bridge, and what fits in a heap."""
