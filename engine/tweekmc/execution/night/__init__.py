"""Searching recordings for events, in this process or on the clusters that studies use.

tasks     what is done to one file or part
workers   where those tasks run
files     which files a search covers, and which have changed since the last
runner    the whole search, with or without a store
python    `find_tweeks`
"""
