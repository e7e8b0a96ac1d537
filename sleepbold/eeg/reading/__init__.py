"""From a file to samples at the working rate, and what the channels are."""
