"""Each family of methods, applied to a whole image: choose its parameters, then run in tiles."""
