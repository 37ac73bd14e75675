"""The constants of finding cells. What a cell looks like is not here: the network learnt that."""

# What a movie needs
LEAST_FRAMES = 10  # five pairs of frames, for an estimate of the noise
FEW_FRAMES = 100  # below this, few cells of a typical recording fire
LEAST_SIDE = 8  # pixels

# Binning
BIN_SECONDS = 0.4  # about the length of a transient
FEWEST_BINS = 100  # a shorter movie gets shorter bins, down to two frames
MOST_BINS = 800  # bounds the time of the search

# Memory
MOST_BYTES = 450 * 2**20  # of the bins; their noise takes half as much again
TILE_SIDE = 96  # pixels of the network's grid that are summarised at once
LARGEST_GRID = 1200**2  # pixels of the network's grid; tiny cells in a vast frame would pass it
VALUES_AT_ONCE = 2**24  # in the tiles that all threads summarise together

# The diameter, in pixels
TRIED_DIAMETERS = (48.0, 24.0, 11.5, 4.5)  # the network knows cells of 2/3 to 3/2 of each
LEAST_DIAMETER = 4.0  # of an estimate; what is smaller cannot be told from a bouton
BLUR = 4.5  # added in squares: a small cell looks wider than it is, and enlarging it shows no more
DEFAULT_DIAMETER = 12.0  # where the movie shows no cell
SAMPLE_SIDE = 18  # diameters; the part of the frame that is searched at each
CLEAR_SCORE = 0.8  # an estimate that rests on no surer cell is in doubt
RIVAL_VOTE = 0.35  # of the winning size's; a different size with more puts the estimate in doubt

# Cells
SURENESS = 10  # a cell counts as its score to this power where only sure ones should
SILENT_ODDS = 1 / 3  # silent cells for each one that fires, in the training's fields
SAME_CELL = 0.7  # the fraction of the smaller of two outlines of one cell that they share
SAME_OUTLINE = 0.95  # the same for two that fire at different times
SAME_ACTIVITY = 0.8  # the correlation of one cell's traces in two planes, corrected for noise
RIM = 0.2  # diameters by which the ROI of a cell that fires may pass its edge
RIM_LIGHT = 0.25  # the weight that a pixel of that rim needs
WEIGHT_RANGE = (0.05, 1.0)  # over a cell's upper quartile: a nucleus is no hole, a speck no peak
NOISE_ACTIVITY = 0.4  # the evidence that noise seldom exceeds, which the activity image shows as 0
CLEAR_ACTIVITY = 0.9  # nine standard deviations of that evidence, which the image shows as 1
BRIGHT_ACTIVITY = 1.4  # less needs no note if it has no outline
