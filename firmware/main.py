"""A board runs this after every reset. It is the one file that ships as source."""

from flock_node.boards.boot import boot

boot()
