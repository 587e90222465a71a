"""Every threshold that decides whether a result is right. None has a unit.

Each is a level of rounding, a share of `tol`, or a margin of safety. Changing one can
change a result, so run `make survey` afterwards. Numbers that only steer time and
memory are in `_tuning.py`. What defines a method, such as the order of a quadrature
rule, stands beside that method.
"""

import math
import sys

# --- Rounding. Each level is relative to the largest number that has entered. ---

# One operation on floats.
EPSILON = sys.float_info.epsilon
# One product of matrices, or one Fourier transform.
PRODUCT_ROUNDING = 1e-15
# A long sum of those. A smaller term is dropped.
SUM_ROUNDING = 1e-14
# A change of basis, or the eigenvalues of a matrix.
BASIS_ROUNDING = 1e-13
# Singular values from a Gram matrix: their squares are known to this share of the
# largest, with a margin.
GRAM_ROUNDING = 1e-13
# The least `tol`. No fit or table aims at more, and no finer width is resolved.
FINEST = 1e-12
# Band edges that are closer are one. A limit at an edge is taken from this distance.
SAME_EDGE = 1e-11
# What the user's own functions return, after a computation that we cannot see.
INPUT_ROUNDING = 1e-10
# Numbers that agree to nine digits are meant to be equal: users type no more. A
# symmetry holds if it does to this level, and an energy this far off is beside a point.
SAME_NUMBER = 1e-9
# At a band edge, a square root turns rounding into this. A slower channel is closed.
EDGE_ROUNDING = 1e-7
# Results this near a singular point agree no better. A step this large clears one.
SINGULAR_ROUNDING = 1e-6
# A self-energy this many times its usual size lies on a pole, and has lost digits.
ON_POLE = 1e4
# Below this, 1 - |λ|² and 1 - zλ of a Floquet mode are found without subtracting.
CANCELLING = 1e-3
# A mode that loses less in a period is bound: its wave on the contacts is rounding.
DARK_LOSS = 1e-24
# This damping, relative to Ω and to the leads, keeps the closed system's G finite in
# "modes". Dyson's equation takes it out again inside the window.
FAINT_DAMPING = 1e-3
# Floquet modes whose condition number, per orbital, is worse leave under ten digits.
WORST_CONDITION = 1e6
# Beyond so many photons, the rounding of a bias is no longer small against Ω.
FARTHEST_ZONE = 1e6
# The least pivot of a sparse solve, relative to its column. Unitarity checks it.
LEAST_PIVOT = 1e-4

# --- The default `tol`, relative to the natural size of a result, and its shares. ---

DEFAULT_TOL = 1e-3
# For a few modes of a large system, relative to Ω or the hopping. Rounding that moves
# any quasienergy by this share of Ω warns.
QUASIENERGY_TOL = 1e-5
# Of that, the propagator gets this share, and the search among its modes the rest.
PROPAGATOR_SHARE = 0.9
# In a scattering integral the cut-off gets this share, and the quadrature, whose cost
# rises far more slowly, the rest.
CUTOFF_SHARE = 0.75
# In Keldysh's formula, the cut-off and the integrals get this share each.
KELDYSH_SHARE = 0.45
# The small basis of "reduced" gets this share. Where nothing else is cut off, its very
# cautious bound is held to the second number, which leaves little more than rounding.
BASIS_SHARE, EXACT_BASIS = 0.2, 1e-8
# What costs next to nothing gets this share: the sum over the filled sea, the lowest
# temperature, and each panel that closes in on a singularity.
SMALL_SHARE = 0.03
# A band of a custom lead, or a harmonic, that carries less than this may be overlooked.
OVERLOOKED_SHARE = 0.01
# A table of Σ gets this share. It also resolves the second share of a broadening.
TABLE_SHARE, DYNES_SHARE = 1e-4, 1e-3

# --- The error of a cut-off: docs/theory/cutoff.md and docs/theory/kicks.md. ---

# An error that falls as 1/N or faster has shown half of itself once the window is
# doubled. The same factor covers a tail that follows its power law only roughly.
SAFETY = 2
# Under kicks, a window is compared with one of two thirds its length. The error is 0.42
# times the change if it falls as 1/N³, and 0.8 times if as 1/N²; it also oscillates.
KICK_SAFETY = 2.5
# What a kick lets pass elastically follows its power law more closely.
ELASTIC_SAFETY = 1.25
# Resonances are looked for down to this width, relative to Ω or, if that is less, to
# the rate at which the wave leaves.
NARROWEST = 1e-6
# Under steps, far levels are seen in groups, with their mean width. A group is split if
# a level that is narrower by this factor could matter.
NARROWER_THAN_MEAN = 1e-4
# An average over energy hides structure that is finer than this share of its range.
AVERAGED_OUT = 0.25
# A window has misplaced a level if it shifts it by this share of its distance. Half
# would do if the shift were known exactly. Under kicks only the change between two
# windows is known, and both may err alike, so the second share is used.
MISPLACED, MISPLACED_BY_KICKS = 0.25, 0.04
# Inverse iteration singles out the nearest level. Its width is read after the first
# number of steps. Each step shrinks a level at twice the distance by 4, so the second
# number removes any.
LEAST_ITERATIONS, MOST_ITERATIONS = 2, 16
# The wave that leaks out of a window is dropped below this share of `tol`.
NEGLIGIBLE_LEAK = 0.1
# Its effect also depends on the leak of the outgoing wave, which is not computed, and
# may be this many times larger.
OUTGOING_LEAK = 50
# One sideband of a group may get this many times its even share of the group's leak.
UNEVEN_LEAK = 16
# Under a smooth drive, the leak is followed this far beyond the last harmonic.
FURTHER_DEPTH = 16
# The leaks of up to so many fed channels are followed one by one; more are mixed.
MOST_PROBES = 2
# So many vectors with scrambled phases sample a matrix, lest all miss by chance.
SAMPLES = 4
# The window of an integral is checked at so many energies of a zone, or on each side of
# a Fermi step.
ROUGH_NODES = 8

# --- Compression: docs/theory/compression.md. ---

# The search for levels ends when the outermost have this relative residual. The inner
# ones are then far sharper, and the check of the basis sees what is left.
LEVEL_RESIDUAL = 1e-4
# Beside a level of a closed device, Dyson's equation loses digits. It is used as long
# as it enlarges rounding by less than this.
LARGEST_ECHO = 1e4
# A closed domain is eliminated while it acts on its border with less than this many
# times the size of H, which leaves six digits. The method's check sees what is lost.
CLOSED_POLE = 1e10
# A basis has misplaced a level if it shifts it by this share of its distance. That is
# less than for a window, since the nearest level is not singled out first.
MISPLACED_BY_BASIS = 0.05
# For a density of states, so many mixtures of channels are checked one by one: those
# that feed a resonance and its partner. The others are scrambled.
STRONG_PROBES = 2
# On a sharp peak, a shift of the level only turns the phase of a wave. The check of a
# basis neglects the leads' damping of far levels, so this share of a turn still counts.
DOUBTFUL_TURN = 0.1
# Under steps, the widths of levels beyond the basis are known on average only. One of
# them may be narrower by this factor, and on resonance.
UNSEEN_RESONANCE = 2
# The density on a level beyond the basis counts if it matters over this share of Ω. A
# level in the basis may be misplaced by the second share, if it is outside the window.
NARROWEST_TRAP, SHIFT_BY_BASIS = 1e-3, 0.01
# A mode whose width is less than this share of Ω lasts for many periods. The error of a
# fitted lead could then matter to how full it is.
SLOW_DECAY = 0.01
# Two small devices must agree on I(t) at so many further times of a step, since their
# difference oscillates.
ECHO_TIMES = 256
# Their leads are too strong by this share of their precision. That is far too little to
# count, but makes the comparison of two show their rounding.
DETUNED_LEADS = 0.01

# --- Integrals over energy, and limits at singular energies. ---

# The last terms of a panel's polynomial stand for an error this many times larger.
PANEL_SAFETY = 5
# Gauss's rule is exact to rounding if poles are this many half widths from its middle.
POLE_CLEARANCE = 1.7
# The modes of a lead are ill-conditioned at a band edge. Nodes within up to this share
# of their panel from one weigh next to nothing, and are sampled at that distance.
EDGE_GAP = 2e-3
# This many temperatures from a Fermi level, the occupation is within 1e-3 of 0 or 1.
FERMI_TAIL = 7
# A limit is taken from these distances in turn, in units of the device's energy scale.
# An estimate of errors needs no limit, and takes the second row to get clear of a pole.
OFFSETS = (1e-11, 1e-9, 1e-7, 1e-6)
ESTIMATE_OFFSETS = (1e-11, 1e-9, 1e-6, 1e-3)
# At a parabolic band edge, a result changes twice as much with each fourfold distance.
# At an edge E ~ kᴺ that ratio is the N-th root of 4. Below the first number, changes
# to come are summed as a geometric series. The second number of them covers N = 70.
SLOW_RATIO, MOST_CHANGES = 1.7, 100

# --- Keldysh's formula: docs/theory/junctions.md. ---

# Every orbital relaxes faintly, which changes a current by about this many times the
# rate. Rounding moves a fitted pole by the second share of that rate.
RELAXATION_ERROR, POLE_JITTER = 3, 0.03
# Keeps the error of bound states finite where the response to a probe passes zero.
LEAST_OVERLAP = 0.01
# Far up the imaginary axis, iy G tends to 1. If all levels lie inside the radius of
# Matsubara's sum, it is this near at the last energy, which is ten times as high.
SUM_RULE = 0.12
# No gap is taken to be wider than so many biases: a window across it is out of reach.
LONGEST_CLIMB = 1e5
# Two planes are always compared, so the estimate of what is lost at their ends only has
# to show a window that ends inside a gap. It adds moduli, and is ten times too large.
PLANE_LOSS = 0.1
# Of two compressed junctions, the second leaves out this many times less. Their
# difference is then at least its error.
PORT_REFINEMENT = 3
# The estimate of what a port carries adds moduli. In planar junctions that makes it a
# thousand times too large for flowing particles, and some six times for the sea, which
# is sampled with this weight so that both count alike.
SEA_WEIGHT = 150
# To drop a harmonic of a phase that is this faint drives transitions at its square
# times the hopping. That is far below the rate at which every orbital relaxes.
FAINT_HARMONIC = 1e-7
# A slope is first taken across this share of the natural energy, or the second share of
# the hopping if that is more. A shorter interval would enlarge rounding too much.
SLOPE_INTERVAL, LEAST_INTERVAL = 1e-4, 1e-9
# The error of a table of Σ has a slope too, so for a slope it is this much smaller.
TABLE_SLOPE = 0.01
# A density counts a level however narrow it is. So its window holds each level that the
# drive joins to the Fermi level with this amplitude, whose square is the rate at which
# every orbital relaxes. The harmonics of a step never fall so low: there it holds the
# levels within the second number of photons.
FAINTEST_LINK, FAR_PHOTONS = 1e-6, 16
# A lead ends in a Majorana if Σ just above zero is this many times its hopping.
MAJORANA_POLE = 30

# --- Reading a system. ---

# An onsite value is a wall from this many times the ordinary energies on. A wave has
# the inverse square of it as its weight there.
WALL = 1e4
# Thresholds follow the norm of H up to this many times the ordinary energies. Only
# far levels and walls make a norm larger, and their rounding stays on their own sites.
LARGEST_NORM = 100
# Entries off the diagonal spread their rounding over all rows, at up to this share.
ROUNDING_SPREAD = 1e-3
# Onsite values that are this many times the ordinary energies apart may be decoupled.
FAR_APART = 300
# A piece of the period that lasts fewer radians is brief: its area matters, and not its
# height. To tell apart events that are an instant apart takes thousands of sidebands.
BRIEF, INSTANT = math.tau / 20, math.tau / 1000
# A piece acts as a kick if its levels lie this many times as far out as is usual in the
# period. Together, such pieces last less than the inverse of this share of it.
TALL = 4
# A window tells two events apart from this product of its half length and their
# distance on. It sees a pulse from the second product on, or from its area if larger.
EVENTS_APART, PULSE_SEEN = 16, 2
# A kick K enters a Sambe matrix as 2 tan(K/2), which diverges at K = π. This cap
# balances the phase that it misses, 4 over itself, against the rounding that it adds.
LARGEST_CAYLEY = 1e7
# Rounding changes the width of a step that phases can hold by less than this share.
SAME_WIDTH = 1e-3
# So many samples of a waveform show a pulse of a thousandth of the period.
WAVEFORM_SAMPLES = 1024
# So many momenta confirm a Fourier series of H(k) for the whole zone.
ZONE_CHECKS = 200
# Lengths that agree to six digits are equal: users type √3 to little more.
SAME_LENGTH = 1e-6
# A ring of three sites, the smallest, is closed by a bond of twice the usual length.
LONG_BOND = 1.9
# Rounding moves the factor λ of a slow mode off the unit circle by far less than this.
NEAR_UNIT_CIRCLE = 0.01
# A mode that both moves and decays more slowly is left to Kwant's careful solver.
SLOW_MODE = 1e-4
# A custom lead's channel is open if its rate is this share of Σ. A rate that passes it
# by less than the second factor may be the noise of the user's function.
OPEN_CHANNEL, CLEARLY_OPEN = 1e-5, 30
# A custom lead is asked this share of its energies away from where it may be singular.
CLEAR_OF_POLE = 1e-4
# An analytic Σ has the same slope in both directions. Steps of the first share of the
# height above the real axis show that to well within the second.
SLOPE_STEP, SAME_SLOPE = 1e-3, 1e-4

# --- Invariants. ---

# An invariant may move the quasienergies by this share of Ω, to save time. A gap that
# is not wider counts as closed.
INVARIANT_ERROR = 1e-6
# Derivatives by the momentum are differences across this share of a cell of the grid.
DIFFERENCE_STEP = 1e-4
# Across half a cell of that grid, no eigenphase changes by more radians than this.
PHASE_PER_CELL = 1.0
# What has to be an integer, such as a Chern number or det r, is found to this error.
INTEGER_ERROR = 0.02
# A smaller |det r| is as near to 0 as to ±1.
UNDECIDED_DETERMINANT = 0.5
# Particle-hole symmetry makes det r real, in any window, to far better than this.
REAL_DETERMINANT = 1e-4
