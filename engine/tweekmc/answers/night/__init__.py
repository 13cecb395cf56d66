"""What a night's events say together.

nights       which night each belongs to, and each night's storms and changes
ionosphere   their mean h′, β and mode 1 height, with the error that they share
network      their errors against a lightning network's list
checks       what they say against the loops, the clock and that list
reduction    all of that at once
dataset      that as Python users get it, and `open_events`
"""
