"""What the receiver did to a record.

`axis` turns two loops toward the stroke, `saturation` finds the limit, and `clipping` fits what that has cut off.
`whitening` measures the spectrum of the noise.
"""
