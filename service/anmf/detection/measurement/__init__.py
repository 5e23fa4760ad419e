"""The kernels that measure plots, whatever the estimator. `chain/plots` runs them.

elements   sums over the elements, or over the pulses, of the cells that hold peaks
tones      the steps that fit a tone in each row, clear of other tones
likeness   which tones are one target's, and which are to be nulled in each other's rows
ranges     the range response of an echo
merging    which echoes the response of a stronger one explains
"""
