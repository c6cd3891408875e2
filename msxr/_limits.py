"""Sizes past which msxr refuses a job, set well above real use."""

STATES = 200
FACTOR_LEVELS = 1_000
DESIGN_COLUMNS = 1_000  # for one baseline
LATTICE_POINTS = 200_000
COVARIANCE_CELLS = 1_024  # from-states times to-states in one covariance tensor
PROFILE_BYTES = 2**31  # the result for one profile, covariance included
EAGER_BYTES = 2**32  # a result computed without dask
WORK_BYTES = 2**32  # any one working array
SIMULATED_STAYS = 20_000  # of one subject
SIMULATED_ROWS = WORK_BYTES // 64
