"""The counting theorem: how many modes grow, for a large collector of any shape."""
