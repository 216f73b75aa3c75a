"""The compiled parts of the lower bounds."""
