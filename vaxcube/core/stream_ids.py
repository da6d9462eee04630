"""What each random stream is for. A changed number changes results, so new ones go at the end."""

EPIDEMIC_BEFORE_TRIAL = 0
EPIDEMIC_DURING_TRIAL = 1
ENROLMENT = 2
RESPONSE = 3
PROTECTION_LEVEL = 4
EXPOSURE = 5
DEATH = 6
DROPOUT = 7
PERSON = 8
MARKER = 9
MARKS = 10
BURN_IN = 11
PARTNERSHIPS = 12
EPISODES = 13
TRACING = 14
