"""The replicated system and leads, as Kwant's low-level interface.

A window is the `range` of sidebands that is kept. In a window of size M, replica
number s of orbital k has the index k·M + s, so each site's replicas are adjacent.
"""
