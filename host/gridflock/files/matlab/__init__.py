"""The small part of MATLAB that MATPOWER case files are written in."""
