"""The built-in policies, with one family in each file or folder."""

FAMILIES = {
    "ActionCentredTS": "acts",
    "Adaptive": "adaptive",
    "AutoGraphTS": "auto",
    "BOSE": "bose",
    "CLUB": "club",
    "CoLin": "joint",
    "DyClu": "dyclu",
    "GOBLin": "joint",
    "GTS": "gts",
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
