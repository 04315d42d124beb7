"""The noise of a series, measured from the series itself: by page, place and brightness."""
