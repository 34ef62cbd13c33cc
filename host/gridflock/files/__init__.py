"""Users' files: grids, readings, scenarios, time series and methods in, and safe writing out."""
