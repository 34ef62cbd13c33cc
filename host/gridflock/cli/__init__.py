"""The command line: each module is a thin shell over one function of the API."""
