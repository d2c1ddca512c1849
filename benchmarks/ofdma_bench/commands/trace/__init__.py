"""`ofdma trace`: what is understood of a file, and the settings that would replay it."""
