"""What a node adds on a grid with droop. See docs/droop.md."""
