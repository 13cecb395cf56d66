"""A lightning network's list of strokes, and which of them are our events.

layouts    the cells that give a stroke's time and place, and how they are read
columns    which cells those are: by their headings, or else by their forms
tables     a list as a table of text
objects    a list as JSON
glm        the flashes that a GOES satellite has seen
lists      reads any of those, and gives each stroke's arrival at the station
clock      finds the recording's clock from the pattern of arrivals
matching   pairs events with strokes, by their times alone
"""
