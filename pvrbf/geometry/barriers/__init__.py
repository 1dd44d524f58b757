"""Faults and coasts as a lift: extra coordinates that jump across a barrier, and are smooth elsewhere.

A radial kernel of the lifted points is as definite as it is in flat space, whatever the lift. `building`
makes a `Lift` from shapes. Below it, all lengths are those of a `Chart`, where the map's diagonal is 1.
"""
