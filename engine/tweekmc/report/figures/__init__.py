"""The figures, which all take their look from `style`."""
