"""From built trees to what a store holds: rows, their Parquet pages, and summaries."""
