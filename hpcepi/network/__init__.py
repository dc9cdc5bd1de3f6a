"""Contact networks, and the ways to get one."""
