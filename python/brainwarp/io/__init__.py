"""Files and other libraries' objects. Every conversion between RAS and LPS happens in this package."""
