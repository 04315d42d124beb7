"""Figures and HTML pages, from finished images and rows."""
