"""The forms in which tables leave the program: text, Markdown, CSV, LaTeX, netCDF and MAT."""
