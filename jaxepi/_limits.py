"""Limits on input, far above real use, so that absurd input is refused before it costs anything."""

STUDY_BYTES = 8 * 2**20
STUDY_NESTING = 20  # tables and lists inside one another
DATA_BYTES = 256 * 2**20
EXPRESSION_LENGTH = 10_000  # characters
EXPRESSION_NESTING = 50  # brackets, powers and conditionals inside one another
EXPRESSION_DEPTH = 200  # operations on top of one another, with definitions written out
MODEL_OPERATIONS = 50_000  # distinct operations in a whole model
GROUPS = 6  # kinds of group, such as age and region
COMPARTMENTS = 1_000  # as declared, before groups
STATES = 1_000_000  # compartments and flows, times their groups
ENTRIES = 20_000_000  # numbers in all parameters and initial values
SWITCHES = 2_000  # times their groups
OUTPUTS = 200_000_000  # output times, times states
STUDY_TIMES = 1_000_000  # output times that a section of a study file can ask for
STUDY_CELLS = 10_000_000  # output times, times states, in the table that a study writes
ESTIMATES = 2_000  # numbers that one fit estimates
STARTS = 10_000  # of one fit
PREDICTIONS = 50_000_000  # draws of a forecast or a posterior, times the numbers in each
R0_STATES = 10_000  # compartments times their groups, for the next-generation matrix
EQUILIBRIUM_STATES = 1_000  # the same, for equilibria and their continuation
GRID_POINTS = 250_000  # of a map of regimes or basins
DECISIONS = 1_000  # numbers that one policy decides
POLICY_RUNS = 1_000_000  # draws or sample paths on which each policy is judged
TRADEOFF_POINTS = 1_000
