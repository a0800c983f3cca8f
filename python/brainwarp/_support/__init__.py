"""What every other folder uses: errors, geometry, checks of settings, threads, memory and progress."""
