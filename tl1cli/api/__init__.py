"""The public functions on arrays. `tl1cli` itself exports them."""
