"""Sudden changes of h′ through a night, told from its slow trend and from storms that come and go.

observed   each event's own h′, and the storm that it is compared within
places     which events come from one place
model      h′ as a level for each storm, a trend, and spans of events that are shifted
finding    which spans the events ask for
"""
