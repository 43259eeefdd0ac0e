"""Size limits for recordings. The number of snapshots has no limit."""

from smcg_sim.core.limits import ELEMENTS

CHANNELS = ELEMENTS  # also of files, when there is one for each channel
VARIABLES = 10_000  # in a file: arrays, groups, links, columns or members of an archive
CELLS = 2000  # of a MATLAB variable; one with more holds no channels, and is skipped
AXES = 8
METADATA_BYTES = 64 * 2**20  # of a SigMF metadata file
HEADER_BYTES = 2**30  # of a raw file, or of each of its frames
FRAME_SNAPSHOTS = 2**40
WAV_CHUNKS = 1000  # before the samples
LINE_CHARACTERS = 2**24
HEADER_LINES = 200
FRAME = 2**16  # samples in a frame of the short-time Fourier transform
TAPS = 255
WINDOWS = 256  # power is also kept as at most this many means, so a plot need not read the output
TABLE_VALUES = 10**7  # angles × channels, in a steering table
SOURCES = 100  # independent ones that `scan` finds
