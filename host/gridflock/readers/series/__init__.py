"""Time series of load or generation, as grid operators and PV tools export them."""

from gridflock.readers.series.profile import Profile, read_profile
from gridflock.readers.series.reader import Series, read_series

__all__ = ["Profile", "Series", "read_profile", "read_series"]
