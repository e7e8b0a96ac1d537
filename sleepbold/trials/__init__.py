"""Single-trial responses of the EEG to stimuli (Andrade 2011, chapter 3)."""
