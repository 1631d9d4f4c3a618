"""These are the defaults on which the functions, the studies and the command's help must agree."""

MAX_ITERATIONS = 1000
TOLERANCE = 3e-5
TEST_SHARE = 0.25  # of a pool's users, which studies and commands score on
POOL_SAMPLES = 200  # that a command draws from a pool
