"""Running a sweep: what is missing, who builds it, and in which order."""
