"""The Parquet store: its layout, its parts, and keeping them consistent."""
