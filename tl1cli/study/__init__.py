"""Experiments against clean images: tuning a method, and comparing several."""
