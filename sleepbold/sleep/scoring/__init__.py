"""From a file of sleep scores to a hypnogram; `sleepbold.sleep.scores` is the way in.

``formats/`` turns each kind of file into a `Sheet`. From there `reading` leads: `times` places
the rows, `columns` finds the stages' column, `rows` tells the stages from other events, and
`lengths` makes the hypnogram.
"""
