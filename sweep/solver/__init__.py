"""From swept trees to the best tree that a time limit allows."""
