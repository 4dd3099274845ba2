"""Every threshold of fault detection, events and trust, with its unit and its reason.

A name ends in its unit. SIGMAS are standard deviations, SAMPLES are counts, and a SHARE or a RATIO has none.
Three more are keys of each sensor in the scenario: `gate_sigmas`, `confirm_s` and `recover_s`.
"""

import math

# Statistics

# An estimate is significantly different from zero. Chance passes it 3 times in 1,000, so it serves only
# where one false answer costs nothing.
SIGNIFICANT_SIGMAS = 3.0
# An error is more than its stated sigma allows. Chance passes it once in 1.7 million.
IMPLAUSIBLE_SIGMAS = 5.0
# "Most" of a sensor's samples, or of an error, is more than this.
MOST_SHARE = 0.5
# Two samples always lie on a line, so it takes three to show that a run of them is smooth.
SMOOTH_RUN_SAMPLES = 3

# A sensor's silence

# A sensor is overdue once two samples in a row are missing, with half an interval for jitter.
OVERDUE_SAMPLES = 2.5
# However fast a sensor is, loggers and USB links pause for up to this long without any fault.
HICCUP_S = 0.5
# After this long the vehicle may have done anything: neither end of a gap says what lay between, and a
# range finder may be looking at something else.
LONG_SILENCE_S = 5.0

# When every sensor is silent for longer, the last force and rate are a worse guess than steady motion is.
# That comes soon for a vehicle that the ground, wings or rotors hold up, and later in a boost or a fall.
STEADY_OUTAGE_S = 1.5
BALLISTIC_OUTAGE_S = 20.0
# With no motion sensor, a silence is a gap in logging once the fastest sensor has missed this many samples.
# A radio link often loses two or three in a row.
OUTAGE_SAMPLES = 5.0
# A vehicle on the ground rocks by less than this, as an RMS. A hovering one rocks by more.
PARKED_RADPS = 0.03

# Motion sensors

# A reading cannot be far beyond the instrument's range. Calibration can move the limit by a few percent.
BEYOND_RANGE_RATIO = 1.1
# A reading is at a limit if it is this near: the positive and negative limits of a converter differ a little.
AT_LIMIT_SHARE = 0.98
# A run of equal readings is a fault at this chance. A 1 kHz IMU then raises one false alarm in a day.
REPEAT_CHANCE = 2e-9
# No single repeat counts as rarer than this, since a channel's statistics come from a few dozen samples.
LEAST_REPEAT_CHANCE = 0.02
# A channel's steps and repeats are averaged over this many samples, and are known after this many changes.
CHANNEL_AVERAGING_SAMPLES = 32
KNOWN_CHANNEL_SAMPLES = 20
# A free body holds its rate exactly, and a parked one its height. So the repeats of a gyro or an aid count
# only once it has shown noise: this many changes of direction, each by more than this share of that stated.
NOISY_REVERSALS = 8
ROUNDING_SHARE = 0.02
# A logger that polls faster than its sensor repeats every value. A fault lasts this many times longer.
LONGER_THAN_USUAL_RATIO = 2.0
# A sensor with stated noise whose values have not changed in this many samples never worked.
NEVER_CHANGED_SAMPLES = 200
# A lone sample this far from its neighbours is a spike. Vibration has heavier tails than a Gaussian.
SPIKE_SIGMAS = 8.0
# The true value behind a saturated reading exceeds it by about this share, as a 1σ: a range is seldom
# chosen at less than half of what the flight brings.
SATURATION_SHARE = 0.5

# Covariance inflation, which rests on a guess of what a faulty sensor missed

# What a stuck or silent sensor misses grows with its trend, for at most this long.
TREND_S = 10.0
# With no aid to check the guess, this much is more than a good IMU loses in a whole entry.
UNAIDED_INFLATION_MPS = 1.0
UNAIDED_INFLATION_RAD = math.radians(1.0)
# Beyond this the filter's small-angle model fails, with an aid or without.
LOST_ATTITUDE_RAD = math.radians(30.0)
# A reset widens the attitude by no more than this, for the same reason.
LARGEST_RESET_RAD = 0.3
# A spike's size is measured and not guessed, so spikes may add this many times as much.
SPIKE_INFLATION_RATIO = 10.0

# Aiding sources

# Innovations are averaged over this long, and over this many samples at least.
AVERAGING_S = 3.0
AVERAGING_SAMPLES = 20
# Weather and orbits bias a barometer's or a receiver's innovations for a while, but not by this much.
BIASED_MEAN_SIGMAS = 2.0
# A range finder has no such errors. This is five times the scatter of that average.
BIASED_RANGING_MEAN_SIGMAS = 0.75
# Real noise is often twice its stated figure. At this RMS the gate itself cuts into it.
SCATTERED_RMS_SIGMAS = 2.5
# A range finder may lose its return beyond this share of its stated reach: its beam may be 60° from upright.
SURE_REACH_SHARE = 0.5
# A disagreement that the record ends in is a doubt once it has lasted longer than an ejection charge's blast.
OPEN_DISPUTE_S = 0.5
# A range finder's scatter grows with its reading, and is often more than is stated. A first lock may wander
# by this share of the reading, which is still far less than a false target does.
LOCK_TOLERANCE_SHARE = 0.005
# An estimate shows that a vehicle is at rest only if its sigma is below a walking pace.
AT_REST_MPS = 1.0
# A dropped heatshield leaves a radar's beam within this time, so a range that does not follow the descent
# is refused for this long before the filter gives way to it.
FALSE_TARGET_S = 20.0
# Other sensors confirm a direction if they leave less than this share of it unseen, which is 6°. An error
# in what they leave would have to be ten times the one in dispute.
UNSEEN_DIRECTION_SHARE = 0.1
# One account against one is a tie. It takes this many, of which the motion sensor may be one, to outvote.
OUTVOTING_ACCOUNTS = 2
# One reset may mend one fault, and a second may undo a false lock. A third shows that resets do not help.
RESETS_TO_FAIL = 3
# No valley that a flight could have strayed over lies this far below its site.
UNDERGROUND_M = 3000.0

# Barometers, whose static port's error is reckoned from the speed

# A port's error can hide up to half of the climb rate from the readings, and more under a force of this
# many times gravity. So the estimated climb rate counts up to this many times what they show.
PORT_CLIMB_RATIO = 2.0
PORT_THRUST_RATIO = 2.0
# An unaided level speed drifts in ways that its sigma understates, so only what exceeds this counts.
PORT_LEVEL_SPEED_SIGMAS = 10.0
# Buffeting is at most the whole dynamic pressure of a descent under a drogue, beside the port's own error.
# A barometer that scatters by more is not measuring the air.
BUFFETING_M = 30.0
# First readings this far from the estimate fit no weather, so they count from a datum of their own.
DATUM_SIGMAS = 4.0
# The offset from another sensor's height is taken afresh once its sigma is this many times smaller, so that
# a receiver's cold start does not excuse a later drift.
BETTER_KNOWN_RATIO = 2.0
# Where the estimate is far from both heights, a smaller change of their offset is a doubt. Chance passes this
# once in 16,000, and the offset takes some tens of seconds to be drawn afresh.
SPLIT_OFFSET_SIGMAS = 4.0

# Receivers

# A stated accuracy is held between these, in m or m/s. None is finer, and a receiver with no solution
# states the largest number that it can, which the covariance could not hold.
FINEST_ACCURACY = 0.005
COARSEST_ACCURACY = 10_000.0
# A receiver reckons its accuracy without multipath, so its true error is often this many times as large. Its
# bias is allowed that much, but no more for this reason than the instrument's own figures allow.
OPTIMISM_RATIO = 2.0

# Levelling

# The mean force of two successive blocks of this length must agree to within this angle, which is half the
# default sigma of the first tilt. A block outlasts a board's first readings, or a knock.
LEVELLING_BLOCK_S = 0.25
LEVELLING_AGREEMENT_RAD = math.radians(1.5)
# A force that differs from gravity by more than this share of it is not gravity.
NOT_GRAVITY_SHARE = 0.5
# How long it waits for such blocks: a hand may hold a board for some seconds, but a vehicle moves on.
LEVELLING_AT_REST_S = 10.0
LEVELLING_IN_FLIGHT_S = 2.0

# Events

# A mortar's recoil, a canopy's opening and an impact all show within this time.
JOLT_S = 0.25
# Swinging changes a capsule's drag by up to a tenth. A mortar's recoil is about as large as the drag itself.
JOLT_SHARE = 0.2
# No recoil is weaker than this, however thin the air.
LEAST_JOLT_MPS2 = 1.0
# A canopy opens within this time of its mortar.
CANOPY_DELAY_S = 2.0
# Drag has peaked once it has fallen to this share of its highest, and the speed to this share of its first.
# Half of the speed is gone by an entry's peak, so a bump in thin air is not taken for it.
PAST_PEAK_DRAG_SHARE = 0.9
PAST_PEAK_SPEED_SHARE = 0.8
# A smaller climb or fall is a hover's wandering, or a receiver's.
CLEAR_HEIGHT_M = 10.0
# With a wider sigma of altitude, a main parachute that opens 100 m up could pass for the ground.
GROUND_KNOWN_M = 30.0
# A vehicle's centre is about this far above the ground that it touches.
CONTACT_HEIGHT_M = 1.0
# A canopy or an engine slows a descent. Only the ground leaves less than this share of it within this time.
IMPACT_S = 1.0
ARRESTED_SINK_SHARE = 0.25
