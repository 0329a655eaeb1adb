"""Users' files, as people and spreadsheets save them, and writing that never leaves half a file."""
