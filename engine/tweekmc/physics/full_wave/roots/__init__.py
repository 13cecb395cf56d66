"""Finding every root of the mode function D. Read the modules in this order:

zeros      the iteration that finds them
counting   the proof that none is missing
anchors    all zeros of a band of frequencies, at a few of them
between    the zeros at any other frequency
"""
