"""Removing the pulse artifact."""
