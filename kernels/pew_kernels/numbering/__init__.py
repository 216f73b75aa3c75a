"""Numbering a grid's points, and the order in which they are swept."""
