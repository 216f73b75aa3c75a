"""The report, for a terminal, as Markdown or CSV, and as a page."""
