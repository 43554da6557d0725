"""Many cameras at once: their file, a process for each, one disk budget and one page."""
