"""One image made ready for registration (foreground, intensity scale and pyramid), and the pair of them."""
