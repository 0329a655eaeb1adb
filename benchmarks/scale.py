"""Time and memory of the commands on large cubes."""

from pathlib import Path

from benchmarks.timing import Costs, command_costs, header, row, scratch_folder


def large_runs(folder: Path) -> None:
    header(["command", "1e7 cells", "1e8 cells", "growth in time", "growth in memory"])
    found: dict[str, list[Costs]] = {}
    command_costs("run otter -o compiled.nc", folder)
    for rows in (1000, 10_000):
        grid = f"--grid phi=0.95:1.1:{rows} --grid theta=0.3:0.9:10000"
        for words in (
            f"run otter {grid} --outputs c_star --no-plot -o large.nc",
            "threshold large.nc --along theta -o stall.csv",
            "contour large.nc -o line.csv",
            "plot large.nc",
            "info large.nc",
        ):
            found.setdefault(words.split()[0], []).append(command_costs(words, folder))
        (folder / "large.nc").unlink()
    for name, (small, large) in found.items():
        sizes = (f"{one.seconds:.1f} s, {one.megabytes:.0f} MB" for one in (small, large))
        row(
            f"`{name}`",
            *sizes,
            f"{large.seconds / small.seconds:.1f} ×",
            f"{large.megabytes / small.megabytes:.2f} ×",
        )


if __name__ == "__main__":
    with scratch_folder() as scratch:
        large_runs(scratch)
