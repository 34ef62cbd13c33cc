"""Loss minimisation. Each method is a module with a generator `dispatch(job)`."""
