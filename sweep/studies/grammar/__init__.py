"""The study file's grammar: its keys, expressions and parameters, and the tables that it names."""
