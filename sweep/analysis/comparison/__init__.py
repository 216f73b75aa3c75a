"""`compare`: the methods of several stores, on the cases that they share."""
