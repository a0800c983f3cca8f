"""What runs a study: its workers, its folder, and the fingerprints that let it resume."""
