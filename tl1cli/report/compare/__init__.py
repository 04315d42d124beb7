"""The page of `tl1 compare`. It needs the extra `tune`."""
