"""`qospf sim`: a module for each experiment."""
