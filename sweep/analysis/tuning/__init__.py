"""Choosing a few settings that serve all the cases of a store."""
