# For the best outlines, and for small and distant objects in large frames: a cell has at most 5x5
# pixels, up to 1440p. The network also sees each frame mirrored, and looks at the outlines again.

largest_cell: 5
views: 2
refine_edges: true
