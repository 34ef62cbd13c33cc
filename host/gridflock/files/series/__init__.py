"""Time series of load or generation, as grid operators and PV tools export them."""

from gridflock.files.series.profile import read_profile
from gridflock.files.series.reader import Series, read_series

__all__ = ["Series", "read_profile", "read_series"]
