# For many cameras on one machine: a quarter of the cells. Small objects are missed sooner.

working_pixels: 4800
rank: 4
