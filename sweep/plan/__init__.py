"""The plan of a sweep: its grid, stages and chunks."""
