"""The dense methods, whose systems have a row an asset, and the proof of their answers."""
