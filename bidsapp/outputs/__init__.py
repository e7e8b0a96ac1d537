"""The output folder: names, publishing, status, provenance and locks."""
