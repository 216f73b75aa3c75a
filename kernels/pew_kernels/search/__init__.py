"""Improving trees: annealing, a pool of subtrees, and what lower bounds need."""
