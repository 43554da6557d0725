# For small and distant objects in large frames: a cell has at most 3x3 pixels, up to 1080p.
# The network also sees each frame mirrored.

largest_cell: 3
views: 2
