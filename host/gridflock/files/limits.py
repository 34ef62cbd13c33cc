"""Sizes beyond which a file is refused at once. They lie far above real use."""

MAX_FILE_BYTES = 100_000_000
MAX_TOML_BYTES = 5_000_000
MAX_UNPACKED_BYTES = 500_000_000  # of a workbook or a .mat file, which are compressed
MAX_BUSES = 500_000
MAX_BUS_NUMBER = 2**29 - 1  # a small integer on a 32-bit board
MAX_NESTING = 32
MAX_MATRIX_CELLS = 25_000_000
MAX_HEADER_LINE = 1_000
MAX_COLUMNS = 2_000
MAX_STEPS = 5_000_000  # of a time series, gaps included
MAX_SERIES_CELLS = 50_000_000  # steps times columns
MAX_RUNS = 1_000_000  # of an experiment
