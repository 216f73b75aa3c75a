"""The strong bound for a network without a matrix. Its vertices are the lanes of the terminals' atlas."""
