"""From a file of sleep scores to a hypnogram; `sleepbold.sleep.scores` is the way in.

``formats/`` turns each kind of file into a `Sheet`. Then `times` places its rows, `columns` finds
the stages' column, and `rows` and `markers` tell the stages from other events.
"""
