"""The noise level and the parameters, chosen from the image."""
