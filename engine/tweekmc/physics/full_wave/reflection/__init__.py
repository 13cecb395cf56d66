"""The mode function D, whose zeros are the modes. Read the modules in this order:

steps       the steps in which the ionosphere is crossed
layers      the waves, carried from the top of the ionosphere to its foot
ground      from there to the ground, and D itself
series      the waves as a series in frequency and κ, so that the layers are crossed only a few hundred times
convergence how many terms that series needs, and in which precision
sections    D at given frequencies, from that series
"""
