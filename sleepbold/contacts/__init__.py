"""Finding the contacts of depth electrodes in a CT, in the space of a T1w."""
