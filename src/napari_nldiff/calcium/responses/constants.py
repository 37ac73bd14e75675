"""The thresholds of spike inference, the response tests, synchrony and matching.

Each says where it came from. `benchmarks/answers.py` measures the error rates that they give.
"""

# Spike inference. These were chosen among a few values each, on recordings with electrically
# recorded spikes.
REST_SECONDS = 60.0  # The window of the running quantile that is the resting level.
REST_QUANTILE = 0.2
TALL_QUANTILE = 0.995  # The level that stands for a cell's tall transients.
DECAY_FROM = 0.15  # The decay is measured where the trace is above this fraction of that level,
DECAY_SECONDS = 0.5  # over this lag,
DECAY_QUANTILE = 0.2  # as this quantile of what remains, since further spikes hide the decay.
SMOOTHING_SECONDS = 0.03  # The sigma of a Gaussian that matters only at high frame rates.
COMPRESSION = 8.0  # The drive, in noise levels a second, above which it is compressed.
REFERENCE_RATE = 30.0  # Those noise levels are as at this frame rate.
DRIVE_OFFSETS = (-0.1, 0.0, 0.1)  # In seconds.
# `benchmarks/fit_spikes.py` fits these: one for each offset, and two for the level.
SPIKE_WEIGHTS = (0.117, 0.393, -0.044, -0.196, 0.161)
# About the limits of the recordings that the weights were fitted on. A slower or cleaner trace is
# treated as if it lay at that limit.
SLOWEST_RATE = 7.5
HIGHEST_SNR = 50.0
ASSUMED_RATE = 15.0  # It stands in for an unknown frame rate, as it does for events.

# Responses.
FALSE_DISCOVERY_RATE = 0.05  # The convention.
FEWEST_REPEATS = 3  # The variance between fewer trials says next to nothing.
FEWEST_WINDOW_SAMPLES = 10  # A window that is chosen for the user holds at least this many.
TRAIN_SAMPLES = 2.5  # Pulses of one label that are no more frames apart are one train.
CROWDED_TRIALS = 0.1  # In this fraction of the trials, a chosen window may reach the next stimulus.
LEAST_KNOWN = 1 / 3  # A trial counts if this fraction of its window was recorded.
# A trial is ranked among the moments within this many trial lengths. A wider range resolves
# smaller p, and a narrower one follows changes of activity more closely.
NEIGHBOURHOOD = 10
# A single application: the rest is this many times as long as the span over which a rise is
# measured, so that each half of it holds several independent rises.
SPANS_IN_REST = 6
FEWEST_REST_SAMPLES = 12  # That makes a span of two samples.
CALM_QUANTILE = 0.25  # No cell is taken to rest more calmly than this quantile of all cells.
# The rises seen at rest are blurred by this standard deviation of their logarithm, since the next
# spontaneous one may be somewhat larger than any so far.
RISE_SPREAD = 0.3
# A responder whose rise is less than this many times the largest at rest may be a stray one.
CLEAR_LEAD = 2.0

# Synchrony.
SURROGATES = 999  # The least p is 0.001.
SHORTEST_COINCIDENCE = 0.5  # In seconds: about the scatter of onsets in a culture's burst.
FEWEST_COINCIDENCE_SAMPLES = 3  # An onset is uncertain by a frame either way.
# Surrogates shift each cell within blocks of this many coincidence windows. That breaks
# coincidences and keeps slower changes of activity, such as a drug's, which are no synchrony.
BLOCK_WINDOWS = 10
FEWEST_BURST_CELLS = 3  # Two neighbours may merely share light.

# Matching cells between recordings. Distances are in radii of the typical cell.
LARGEST_ROTATION = 15.0  # In degrees: more than a dish or a head plate is put back askew.
VOTING_CELLS = 120  # The central cells that propose alignments, which bounds the time.
CANDIDATES = 16  # The proposals that are refined. The losers show what chance achieves.
REFINEMENTS = 8  # The closest-point iterations; more change nothing.
FEWEST_FOR_AFFINE = 30  # With this many pairs, a change of scale or shear is fitted too.
SCATTERS = (0.06, 0.12, 0.25, 0.4)  # The standard deviations tried for a centre's error.
# An alignment counts if its log likelihood ratio is this many times that of every other alignment,
# and this much more. Set so that simulated unrelated fields, random or on a grid, fail.
LEAST_LEAD_FACTOR = 2.0
LEAST_LEAD = 5.0
LEAST_SCATTER = 0.2  # Outlines of one cell differ between days, however well most agree.
AREA_SPREAD = 0.5  # The standard deviation of the logarithm of the ratio of one cell's areas.
LEAST_CONFIDENCE = 0.5  # A pair is kept if it is more likely right than wrong.
