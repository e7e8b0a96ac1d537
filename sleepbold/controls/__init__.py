"""Positive and negative controls on the user's own data."""
