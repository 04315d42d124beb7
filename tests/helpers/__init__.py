"""Whatever more than one test file uses, by topic. Shared fixtures are in conftest.py."""
