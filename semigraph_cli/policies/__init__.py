"""The built-in policies, with one family in each file or folder."""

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
