"""Joining shards, or stores of other cases, into one store."""
