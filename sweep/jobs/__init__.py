"""Work that comes in numbered, independent blocks, and running it on threads or on a cluster."""
