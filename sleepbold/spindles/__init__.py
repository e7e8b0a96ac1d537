"""Sleep spindles: finding them, merging them over channels and measuring them."""
