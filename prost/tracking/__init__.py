"""From masks to tracks: blobs, assignment, shared blobs, and the verdict on each track."""
