"""Simulated sleep in the scanner, with its truth. It shares no model with the code it tests."""
