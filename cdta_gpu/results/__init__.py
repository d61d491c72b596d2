"""The folders of runs and sweeps, their records, and the exports."""
