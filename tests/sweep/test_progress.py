"""What `progress=True` shows where there is no terminal. `tests/test_notebook.py` covers notebooks."""

from sweep.jobs.progress import progress


def test_a_log_gets_a_line_per_tenth_from_where_the_run_resumed(capsys):
    with progress("solving", 200, 150, shown=True) as advance:
        for _ in range(50):
            advance()
    assert capsys.readouterr().err.splitlines() == ["solving: 80%", "solving: 90%", "solving: 100%"]
