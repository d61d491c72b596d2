"""Where channels come from: the TR 38.901 model and users' files. Independent of tiling."""
