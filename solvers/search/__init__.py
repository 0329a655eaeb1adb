"""Minimise over the wave shape s: u(s)/s for a speed, u(s) for the spread margin. See docs/method.md.

From the outside in:

- `reducible`: the greatest of the minima of a life cycle's classes;
- `minimum`: one class's minimum, and where the search for it starts;
- `neighbours`: a shortcut for fine grids;
- `descent`: Newton's method for a local minimum;
- `two_sex`, `global_check` and `bounds`: what a mating function adds;
- `lockstep`: the loop that takes many cells through an iteration together.
"""
