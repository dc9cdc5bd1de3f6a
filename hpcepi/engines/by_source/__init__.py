"""The engines that solve an outbreak from each person in turn."""
