"""The clustered channel model of 3GPP TR 38.901 v16.1 and v19.2, for UMa and UMi street canyon."""
