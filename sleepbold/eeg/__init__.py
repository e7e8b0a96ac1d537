"""EEG recorded in the scanner: reading it, and removing the scanner's artifacts."""
