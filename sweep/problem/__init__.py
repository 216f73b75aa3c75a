"""The problem: instances, cases and trees."""
