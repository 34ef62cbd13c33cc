"""Many runs of one command: every combination of some options, with every seed."""
