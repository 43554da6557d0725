"""``prost segment``: one recording into one folder, and many of them on many cores."""
