"""Finding the tweeks in a recording of any length, in the order that its sound meets the steps.

windows         cuts it into a few seconds at a time, and keeps its clock
cleaning        limits the band, and removes hum and steady tones
hum             follows the mains as it drifts
interpolation   reads a signal between its samples
triggers        the cheap first look: pulses that are followed by some ringing
screening       whether a record holds a tweek of its own
tweeks          cuts the records, and chooses among those that overlap
"""
