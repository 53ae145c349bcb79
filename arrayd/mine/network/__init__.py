"""A mine's own network: triggers, picks, and their solutions in a 3-D model.

1. `triggers` sums each channel's spectrum. The stack runs only where enough sensors trigger.
2. `onsets` finds every rise of STA/LTA, and `stack` sums them along the model's travel times.
3. `phases` picks and locates until the picks stay the same. If one wave holds nearly all the
evidence it is also located as the other, and the errors are widened towards that rival.
4. `association` takes the event's onsets out and searches again, so events may overlap.
5. `sources` measures the source, from S or else from P.
"""
