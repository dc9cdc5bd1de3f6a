"""The engines that solve an outbreak from each *source*, or index case, in turn."""
