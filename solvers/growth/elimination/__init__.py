"""u(s) for a sparse life cycle, by eliminating its stages one after another."""
