"""Methods of secondary control, one module each."""
