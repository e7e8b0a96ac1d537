"""Sleep stages: the vocabulary, hypnograms and the files that hold scores."""
