# Each size grows in turn, while the other two stay at 30 users, 40 features and 10 arms.
n_users: [30, 60, 120, 240, 480, 960, 1920] # the numbers of users to time
dim: [10, 20, 40, 80, 160, 320, 640, 1280] # the numbers of features
n_arms: [8, 16, 32, 64, 128, 256, 512, 720] # the numbers of arms
algo: [auto, adaptive, semigraphts_plus, graphts, semigraphts, semits_ind, semits_sin, acts, bose, graphucb, gts, club, sclub, dyclu, linucb_ind, linucb_sin, lints_ind, lints_sin] # the algorithms
rounds: 200 # the rounds that are timed, after three untimed ones for each user
budget: 10.0 # seconds for a point; one that needs more is marked as missing
out: null # the output folder; null makes one under outputs/bench
cache_dir: null # a folder keeps the timings for the next command
