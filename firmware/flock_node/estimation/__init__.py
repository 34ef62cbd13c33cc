"""State estimation. Each method is a module with a generator `estimate(job)`."""
