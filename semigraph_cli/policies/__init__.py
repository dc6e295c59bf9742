"""The built-in policies, one family a file."""

FAMILIES = {
    "Adaptive": "adaptive",
    "AutoGraphTS": "auto",
    "CLUB": "club",
    "CoLin": "joint",
    "DyClu": "dyclu",
    "GOBLin": "joint",
    "GraphTS": "pooled",
    "GraphUCB": "graphucb",
    "LinTS": "lints",
    "LinUCB": "linucb",
    "Random": "uniform",
    "SCLUB": "sclub",
    "SemiGraphTS": "semigraphts",
    "SemiGraphTSPlus": "pooled",
    "SemiTS": "semigraphts",
}
