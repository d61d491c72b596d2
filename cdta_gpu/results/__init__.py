"""The run folder, its records and the exports. It stores, and computes nothing."""
