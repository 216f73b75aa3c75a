"""Back ends turn construction indices into costs and trees."""
