"""Minimise over the wave shape s: u(s)/s for a speed, u(s) for the spread margin."""
