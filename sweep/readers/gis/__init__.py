"""GIS formats. Each gives layers of features, and `features.py` makes sites of any layer."""
