"""Text as people write it: encodings, separators, numbers and dates."""
