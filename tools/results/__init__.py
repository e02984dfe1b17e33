"""Run directories: recording them while a cell runs, summarising them, and loading them again."""
