"""Johnson and Christensen's consistent registration: `landmarks` and `consistent`."""
