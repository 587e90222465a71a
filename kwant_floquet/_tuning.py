"""Every number that only steers time and memory. No result is accepted by one of these.

They say where to start, which method to take and when to give up with a warning. After
changing one, run `make benchmarks`. The seconds that each method's steps take stand
in its own `cost`. Numbers that decide accuracy are in `_thresholds.py`.
"""

# --- Memory, threads and progress. ---

# The share of the memory that a solve may plan with. The rest is left to the user's own
# data, and to the error of our estimates.
USABLE_MEMORY = 0.75
# Complex numbers in one array of a batch: enough to hide Python's overhead. Caches hold
# a few times as many.
BATCH_ELEMENTS = 2**19
# From this many rows on, a dense factorization gains from several threads.
THREADED_SIZE = 600

# --- Linear algebra. ---

# Seconds for a complex multiplication and addition, in dense and in sparse matrices.
DENSE, SPARSE = 2.5e-10, 6e-10
# Dense products are faster if more than this share of a matrix is filled.
DENSE_SHARE = 0.04
# Batched dense inverses win below the first number of rows, and MUMPS above the second.
DENSE_SIZE, MUMPS_SIZE = 48, 5000
# So do they up to this many times the mean row of the sparse factors.
FILLED_FRONT = 4
# With shorter rows in the factors, SuperLU solves several times faster than MUMPS.
THIN_FRONT = 50
# Small matrices are factorized together up to this size, to share a call's overhead.
JOINT_SIZE = 2000
# From this bandwidth on, dense blocks are faster than LAPACK's banded solver.
WIDE_BAND = 22
# A matrix is solved layer by layer if it has so many, of at least so many rows each.
FEWEST_LAYERS, THINNEST_LAYER = 4, 8
# Copies of so few sites are read faster as dense matrices.
FEW_SITES = 8
# Up to so many channels or contacts, it is cheapest to treat each by itself.
FEW_CHANNELS = 16

# --- The choice of a method, and when to give up. ---

# No attempt may take longer than these seconds, or than so many typical attempts.
PATIENCE_SECONDS, PATIENCE_RATIO = 60, 30
# Solves that a value takes on average, with its failed attempts and its estimate.
SOLVES_PER_VALUE = 2
# Under a kick, a Sambe matrix needs so many times the margins of a propagator.
KICK_MARGINS = 5
# A closed form has no cut-off, so it is preferred unless it is slower by this factor
# and by these seconds.
CLOSED_FORM_FACTOR, CLOSED_FORM_SECONDS = 3, 0.05
# "reduced" hands over once it has taken these seconds, and is this many times slower
# than a direct solver. Under a smooth drive, that needs this share of its margins.
TRIAL_SECONDS, SUNK_FACTOR, DIRECT_MARGIN = 0.5, 2, 0.6
# "modes" takes a window that holds the whole spectrum, up to so many unknowns.
MOST_UNKNOWNS = 1000
# In a junction, driven orbitals join the contacts if they are at most this many times
# as many. The rest of the region is then static.
FEW_DRIVEN = 3
# A junction whose first window is longer is refused, if that also takes too long.
MANY_SIDEBANDS = 200
# On a Shapiro step p/q, one line of sidebands serves. It has so many times fewer kinks
# than a plane that it is preferred while it is at most the second number of times as
# long. A step beyond the first number is only looked for once a plane has shown it.
LARGEST_DENOMINATOR, LINE_FACTOR = 16, 2
# A plane starts with at most so many rows on each side, for a Josephson frequency.
FIRST_ROWS = 4
# The band edges of so many outermost rows are faint. They cut an integral if need be.
FAINT_ROWS = 2
# It is not cut at all at an edge that `dynes` broadens to this share of a zone.
SMOOTH_EDGE = 0.005
# A window is first tried at so many energies, until it seems to lose less than this
# share of what it may.
TRIAL_NODES, TRIAL_LOSS = 8, 0.3
# A junction warns after so many windows, or intervals of a slope.
MOST_ATTEMPTS = 20

# --- Growing a window. A margin is the number of sidebands added on one side. ---

# A solve costs about the cube of its window. With this growth, all failed attempts
# together cost a third of the last.
GROWTH = 1.6
# A dense block of twice as many sidebands already takes half a gigabyte.
LARGEST_MARGIN = 3000
# The first margin is raised as long as an attempt stays within these seconds, or within
# this factor of the cheapest. That saves failed attempts.
CHEAP_SECONDS, CHEAP_FACTOR = 0.02, 1.5
# Windows that differ by less than this factor cost about the same. Their energies are
# solved together, and a window is lengthened this much to make it symmetric.
SIMILAR_WINDOWS = 1.25
# The next bias starts from the last one's window. A side that caused less than this
# share of `tol` is shortened, by one sideband in so many: to fail costs more than that.
AMPLE_SIDE, SHORTENING = 0.001, 16
# To suggest a margin, the errors of single sidebands are scaled up to the whole error,
# by this factor at most.
MOST_BLAME = 2
# One margin is at most this many times the other, in case the wrong side is blamed.
MOST_LOPSIDED = 8
# Under a slow drive, particles often leave before they have taken up its amplitude. A
# first guess counts so many photons of it at most.
LONGEST_SWING = 12
# A level that seems misplaced gets up to so many further orders of perturbation theory,
# while its error is above this share of `tol`. Each can only lower that error.
MOST_ORDERS, NEARLY_FAILING = 5, 0.3
# A sideband outside tries the static G of its neighbour, if it lies within this share
# of the way to the nearest level.
SHARED_RANGE = 0.5
# The estimate keeps a table of so many harmonics, and mixes at most so many sidebands.
MOST_TABULATED, MOST_MIXED = 10000, 2048

# --- Integrals over energy. ---

# About so many solves go into an integral over one zone, and a fifth of them into a sum
# over the filled sea.
TYPICAL_NODES = 300
# An integral warns after so many solves, or so many passes over its panels.
MOST_SOLVES, MOST_SWEEPS = 320000, 3
# A panel holds all its data at once, and its fit costs the cube of its nodes.
MOST_NODES = 200
# A panel's poles are fitted anew so many times at most, and only while that lowers its
# error by this factor. Then it is halved.
MOST_POLE_FITS, LEAST_PROGRESS = 6, 3
# A fit leaves out a pole that adds less than this share of the error allowed, or less
# than the second share of what rounding can cause.
NEGLIGIBLE_POLE, NOISY_POLE = 1e-3, 0.1
# A fit is this much finer than the poles that count, which it has to place well.
FINER_FIT = 0.03
# More poles are no cure where the data is rough for another reason. So what counts as
# negligible is lowered by this factor at most.
MOST_TIGHTENING = 100
# Fewer Fermi steps get panels of their own, which makes small biases accurate.
FEW_STEPS = 25
# A junction samples so many panels at once, as a solve is faster than its overhead.
PANELS_TOGETHER = 16
# The radius of Matsubara's sum grows by this factor until G confirms it, so many times.
RADIUS_GROWTH, MOST_GROWTHS = 1000, 8
# A lead's bands are searched for edges at so many momenta.
EDGE_MOMENTA = 96
# The search for a custom lead's bands warns and ends after so many intervals.
MOST_BAND_INTERVALS = 2000
# It is this many times finer than its first caller needs, to serve later ones too.
FINER_BAND_SEARCH = 4
# A table of Σ cuts up a gap that reaches so many hoppings from its middle.
WIDE_GAP = 4

# --- Compression: the small device of "reduced". ---

# The ports that a wide lead first goes without may add up to this many times `tol`, by
# an estimate that is far too high. The sea is sampled at heights in the second ratio.
FIRST_PORTS, HEIGHT_RATIO = 300, 4
# A basis that would hold this share of all orbitals takes them all.
LARGEST_BASIS = 0.7
# A long device is cut into at least so many domains. Each has up to the second number
# of levels for every orbital across it.
FEWEST_DOMAINS, DOMAIN_LEVELS = 4, 22
# If their elimination leaves this residual of a unit source, each solve is repeated so
# many times for what it has left.
ROUGH_RESIDUAL, ROUGH_PASSES = 1e-6, 2
# Up to so many orbitals, all static levels are found within a few seconds. Their widths
# come from the leads at the second number of energies.
DENSE_LEVELS, WIDTH_SAMPLES = 2000, 128
# Before a basis is known: the vectors that it needs besides those for its levels.
SPARE_VECTORS = 40
# Its levels reach this many times as far as the window. They allow for margins that are
# larger by the second factor, lest a device is compressed again and again.
SPARE_REACH, SPARE_MARGIN = 1.15, 1.4
# The static Green's function is taken this share of their range off its middle.
OFF_CENTRE = 0.01
# The search for levels takes so many vectors at once, and looks at the result whenever
# their number has grown by this factor.
KRYLOV_BLOCK, KRYLOV_GROWTH = 8, 1.15
# Most of a wave is within so many sidebands of those that are fed, or this share of the
# reach from the centre. The other levels have the third share of its amplitude.
STRONG_MARGIN, LEAST_DETUNING, FAINT_LEVEL = 2, 0.25, 0.1
# A basis first takes the responses above this many times the root of the error allowed.
# Leads are fitted to the second share of that error.
FIRST_PRECISION, FIT_PRECISION = 0.02, 0.5
# After a failed check, the next small device aims at an error that is smaller by this
# factor. After so many in a row, a direct solver takes over.
REFINEMENT, MOST_REFINEMENTS = 10, 6
# It also gets the directions of that failure that are above this share of the largest.
LEAST_DIRECTION = 0.1
# The error of a density of states varies far more between neighbours than that of a
# conductance. For it, this stands in for AMPLE_SIDE.
AMPLE_SPECTRAL = 1e-5
# A wave converges slowly near the end of the reach. So for a density of states, levels
# reach this many times as far as its energies.
WAVE_REACH = 2
# On a peak of so many states per photon, a density of states needs a far finer basis
# than elsewhere. Such energies come last in a sweep.
SHARP_PEAK = 1000
# A basis gets what it lacks of such a wave from so many orders of a series.
COMPLETION_ORDERS = 8
# The leads are sampled at so many energies for a basis, and at so many for a fit.
LEAD_SAMPLES, FIT_SAMPLES = 9, 32
# A further pole costs less than Dyson's equation at every energy. So where that
# restores a misfit, the fit is made this many times finer.
FIT_WEIGHT = 16
# Further samples close in on a band edge by this factor. Few channels open there, so
# each takes only so many directions of the interface.
EDGE_GRADING, EDGE_DIRECTIONS = 2, 3
# A real device is solved without its leads if it has this many times as many vectors as
# the contacts have orbitals in all sidebands.
CLOSED_SIZE = 0.4
# An integral finds its poles once it has taken so many solves. They reach this many
# times as far as its energies. The rest gets so many more nodes than it should need.
SOLVES_BEFORE_POLES, POLE_REACH, SPARE_NODES = 16, 2.5, 6
# Under steps, an integral starts once its window seems to leave this many times less
# than its share of `tol`.
CAUTIOUS_START = 1.3
# Up to so many photons of bias, one window serves a current better than two integrals.
WIDE_BIAS = 40
# For I(t) under steps, the leads are fitted best over so many photons. The first small
# device has at least so many levels, which take about a second.
SIGNAL_CORE, FEWEST_LEVELS = 40, 100
# It aims at this share of `tol`. Each further one reaches twice as far, and is finer by
# the second factor, up to so many of them.
FIRST_SIGNAL, SIGNAL_REFINEMENT, MOST_SIGNALS = 0.02, 4, 8
# A mean current is far less sensitive, and starts from this share. Beyond so many
# biases, an integral over energy is faster.
FIRST_MEAN, MANY_BIASES = 0.5, 100
# Under a smooth drive, I(t) starts from a window that leaks this share of `tol`.
SIGNAL_LEAK = 0.15
# Its sea has this temperature, in photons: a colder one takes more energies, a warmer
# one more sidebands. That of the far levels has the second share of their distance.
REFERENCE_WARMTH, FAR_WARMTH = 0.25, 0.1
# The far levels should carry less than this share of a current's natural size. They are
# frozen at up to so many times for each harmonic of the drive.
FAR_CURRENT, MOST_FROZEN_TIMES = 0.1, 50
# A Sambe matrix with fewer rows is factorized as one block.
SINGLE_BLOCK = 200

# --- Drives, time evolution and spectra. ---

# A function of time that needs more Fourier samples has jumps. One that needs more
# polynomial fits has noise.
MOST_FOURIER_SAMPLES, MOST_DRIVE_FITS = 128, 1500
# A product of known series is smooth between their jumps, so few samples confirm a fit.
PRODUCT_SAMPLES = 16
# Doubling a time step pays beyond so many intervals, if it takes fewer than so many
# dense products for each.
FEW_INTERVALS, PRODUCTS_PER_INTERVAL = 12, 30
# So many intervals take an hour, and so many weights of a doubling take minutes.
MOST_INTERVALS, MOST_WEIGHTS = 2e6, 2e9
# The rows of a banded or triangular matrix that are multiplied at once.
TILE = 64
# With larger blocks, or more factors, a smooth drive is faster one momentum at a time.
LARGE_BLOCK, MANY_FACTORS = 32, 200
# A few modes come from the dense propagator below the first number of orbitals, and
# from its full Schur decomposition below the second.
PROPAGATOR_SIZE, SCHUR_SIZE = 1000, 300
# A uniform grid starts with so many spare momenta in each direction, and grows so.
SPARE_MOMENTA, GRID_GROWTH = 6, 1.5
# The search for a closing gap may take between so many momenta, as patience allows.
FEWEST_MOMENTA, MOST_MOMENTA = 5000, 500000
# Each round splits the cells with the narrowest gaps: so many, or this share of all.
FEW_CELLS, SHARE_OF_CELLS = 8, 0.1
