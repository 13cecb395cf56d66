"""The magnetised guide as a forward model. Its equations are in `physics.full_wave`.

model    its records, truth and bound
limits   what it refuses
guides   the guide, or the path of guides, of each realisation
solved   solving those, and keeping them
"""
