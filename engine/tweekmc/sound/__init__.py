"""Sound files, as recordings and as a study's background. `readers` opens any of the `formats` as a `Recording`."""
