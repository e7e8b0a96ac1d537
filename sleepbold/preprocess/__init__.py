"""From raw BOLD and T1w images to BOLD in MNI152NLin2009cAsym, with masks and confounds."""
