"""The one rule for whether two peaks, tones or echoes belong to the same target."""

import math

SAME_TARGET = 0.6
"""They do if they are nearer than this, in resolution cells of 1/pulses and 1/elements cycles.

That is where the steering vectors of the two have a cosine of a half.
"""

SAME_TARGET_COSINE = math.sin(math.pi * SAME_TARGET) / (math.pi * SAME_TARGET)
"""The same rule for vectors, which need have no frequency. No sidelobe comes up to it."""
