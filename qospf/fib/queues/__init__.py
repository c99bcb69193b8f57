"""The queues of each link: the HTB tree, its leaves, and AF drop precedence."""
