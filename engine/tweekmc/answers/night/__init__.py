"""What a night's events say together.

storms       which of them come from one place
ionosphere   their mean h′, β and mode 1 height, with the error that they share
network      their errors against a lightning network's list
reduction    all of that at once, and `find_tweeks`
"""
