"""Stored pixels as float planes on one scale, with any number of axes."""
