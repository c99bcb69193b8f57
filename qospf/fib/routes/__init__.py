"""Routes: ours in the main, class and flow tables, and the picture of everyone else's."""
