"""A made night: the sound that a station would record, and the strokes that are truly in it.

scene      what the user describes, checked
strokes    when each stroke arrives, and its record, from the models of studies
sound      the strokes and the noise together, a second at a time
files      that sound as WAV files, and the list of strokes
"""
