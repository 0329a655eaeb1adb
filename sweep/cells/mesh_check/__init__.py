"""Whether an integral model's mesh and range of sizes change its answers. `verdict` is the way in."""
