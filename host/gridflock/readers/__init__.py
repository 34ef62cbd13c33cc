"""Readers of users' files. Each gives the right answer or names the line and the cause."""
