"""The definition of the draws of the engine of events, and the constants that its tables are written in.

Times are whole ticks from the outbreak's start. Every draw is `random_bits(key, n)`, and its key is an earlier draw:
a sample gives each person a key, and that gives one to each *occasion*, which is one of their infections or a false
positive. So no draw depends on what else has happened, and scenarios stay paired.

A person's *slots* are their chances to transmit, in order of time: each contact in each layer and step, or each record
in each loop. They lie end to end on a line, each as wide as the most hazard that any scenario gives it. A case skips
along that line by unit exponentials. The slot that they land in is an *attempt*, which succeeds if they landed within
its hazard at that moment. So the work follows the attempts, and any factor on an exposure is exact.
"""

from hpcepi.store.tables import Columns

FOREVER = 2**52  # ticks
HAZARD_BITS = 36  # the fraction bits of a slot's width
WIDEST = 45.0  # a hazard so great that no skip passes it
CHANCE_BITS = 31
CERTAIN = 2**CHANCE_BITS  # a chance of 1
OUTSIDE_LAYER = 32  # the layer of an infection from outside, which is past all those that a rule can name
NONE = -1  # in place of a row, a duration or a group
UNTIL_RECOVERY = -2  # in place of the duration of an isolation
ROUNDING = 1e-6  # a time that falls short of a whole tick by no more than this many ticks counts as that tick
FALSE_POSITIVE = 2**31  # plus its round, the occasion of a false positive. Infections are numbered from 0.

# The numbers of the kinds of rule, which stored runs hold. The first four change exposures while they hold.
SCALE, WITHOUT, VACCINATE, ISOLATE_AFTER, ISOLATE, TEST, TRACE, CLOSE = range(8)
# What the end of an isolation does to a case who is still infected.
STAYS_INFECTED, LEAVES_IMMUNE, LEAVES_SUSCEPTIBLE = range(3)

# The draws from an occasion's key. The first four also number the durations of the disease.
LATENCY, INCUBATION, PERIOD, IMMUNITY_DURATION, SYMPTOMS, EARLY_CAP, ATTEMPTS, REPORTED = range(8)
# The draws from a rule's key for an occasion. Those from FURTHER on are for each round of tests, or each person.
IS_FOUND, DELAY, LASTING, TIE_BREAKER, FURTHER = range(5)
# The draws from an outbreak's key.
FIRST_CASES, IMPORTS, PHASE = range(3)
# Plus a rule's stream, the draw of whether a vaccine works. It shares a key with the draws of who takes part.
EFFICACY = 2**32

# In ticks, a duration is the whole part of `base` plus `scale` times a unit exponential. If it has a `count`, it is
# instead the first of so many entries of a table, from `first` on, whose hazard exceeds that exponential.
DURATION_COLUMNS = Columns({"base": 0.0, "scale": 0.0, "first": 0, "count": 0})
