"""Nipype graphs and thin steps: files in, files out."""
