"""One array through a method: its parameters, their risk, tiles, and the `Solution`."""
