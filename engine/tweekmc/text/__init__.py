"""Text that users type or save. One reader serves profiles, responses, recordings and lists of strokes.

files     encodings, lines and TOML
numbers   one cell's number, and whether a file's decimal marks are clear
cells     a file's lines, and a line's cells
table     the separator, the headings and the columns
meaning   which column is which, and in what unit
clock     the column of times in a recording, or the rate in its titles
position  a latitude and a longitude
moments   dates and times, also in files' names
"""
