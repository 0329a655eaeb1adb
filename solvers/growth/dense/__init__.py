"""u(s) for a life cycle too full to eliminate, such as a size mesh.

`renewal` is the fast method, for the usual model with few kinds of newborn. It checks its own error, and
hands what it cannot vouch for to `newton`, which solves any model.
"""
