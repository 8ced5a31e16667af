"""The tables of the problem file, one to a module. They check and hold; they compute nothing."""
