"""A lightning network's list of strokes, and which of them are our events.

layouts    where a list has its times, latitudes and longitudes
lists      reads one, and gives each stroke's arrival at the station
clock      finds the recording's clock from the pattern of arrivals
matching   pairs events with strokes, by their times alone
"""
