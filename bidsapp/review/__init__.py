"""The page on which people review EEG, stages and events, and the log of what they decide."""
