"""The reports and their methods paragraph."""
