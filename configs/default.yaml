# The default preset, and the base of all others. Every setting is here.
# A cell is a pixel of the working size.

method: adaptive        # how the mask is decided: adaptive, or thesis (one threshold)
sensitivity: 0.5        # 0 to 1; higher finds fainter objects, and more that are none
working_pixels: 19200   # frames are shrunk by the whole factor that comes nearest to this
largest_cell: 16384     # but by no more than this, unless that leaves over 262144 cells
seed: 0                 # of the first basis, and of where the frame is sampled

# The subspace tracker
rank: 6                 # directions in which the background can vary; 0 turns the subspace off
p: 0.25                 # exponent of the smoothed lp loss; lower resists objects more
mu: 0.01                # its smoothing
step_init: 2e-3         # the geodesic step falls from this...
step_online: 2e-5       # ...to this...
init_frames: 200        # ...over this many frames
foreground_weight: 5e-5 # weight in the loss of the cells that showed an object
fit_light: true         # also fit a smooth field of gain, a gain for each channel and an offset
stabilise: true         # follow a camera that shakes, pans, zooms or rolls
camera: auto            # auto notices when it moves and rests; or fixed, or moving

# Only for method: thesis
threshold: 0.15         # on any channel, as a share of the range

# Only for method: adaptive
noise_floor: 0.005      # the least noise that is assumed, as a share of the range
views: 1                # 1 to 4: the network's verdict is the mean over so many mirror images
ignore_shadows: true    # shadows are background
mark_shadows: false     # and are 127 in the mask
sharp_edges: true       # outlines follow the full-size picture
refine_edges: false     # and the network looks at them again, on cells of half the size
scene_changes: true     # notice a change of the whole picture, and report it
batch_frames: 64        # the frames to which GRPCA is fitted when looking ahead; under 8 turns it off

# Each pair: for frames without times, and with. Setting only the first, or 0 seconds, counts frames.
learning_rate: 0.01     # of each cell's mean and covariance
learning_seconds: 3.3   # 1 / that rate
hold_frames: 3000       # an object that stands still stays in the mask for this long
hold_seconds: 100
ghost_frames: 8         # what looks like a ghost for this long goes into the background
ghost_seconds: 0.27

# Accepted, and without effect: the network does their work.
smoothing: 6
object_colours: true
fill_holes: true
