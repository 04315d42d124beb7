"""What each command does to one input."""
