"""The release number. Workers must have the same one as the process that drives them."""

__version__ = "1.1.0"
