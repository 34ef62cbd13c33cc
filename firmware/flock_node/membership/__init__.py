"""Who is here: links to neighbours, the tree over them, and standing in for the missing."""
