"""What a search leaves behind: the run folder, statistics and exports."""
