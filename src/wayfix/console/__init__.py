"""The console: a page and an HTTP interface for the running robot, its first map, and its black box."""
