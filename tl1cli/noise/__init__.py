"""The noise model: measuring it, stabilising it and simulating it."""
