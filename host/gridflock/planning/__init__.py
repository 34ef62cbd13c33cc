"""Where the meters should go, and how good the estimate will be."""
