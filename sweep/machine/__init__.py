"""What this machine can hold, and settings of the process."""
