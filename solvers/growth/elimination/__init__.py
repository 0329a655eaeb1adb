"""u(s) for a sparse life cycle, by eliminating its stages one after another. See docs/method.md.

In the order in which to read them:

- `network`: the life cycle as a graph;
- `plan`: the elimination of its nodes, written down once as a program;
- `gain`: the arithmetic of that program, on logarithms with their derivatives;
- `program`: running it on a group of cells, forwards for the loop gain and backwards for its derivatives;
- `mating`: the loop gain of a couple from those of each sex;
- `root`: the u at which the loop gain is 1;
- `derivatives`: elasticities at the root, and each sex's tangents;
- `curve`: all this as a `Curve`.
"""
