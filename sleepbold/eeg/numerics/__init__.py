"""Epochs, short-time spectra and low-rank estimates, which the corrections share."""
