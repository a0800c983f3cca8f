"""What runs a study: its workers, its folder and table of scores, and the fingerprints that let it resume."""
