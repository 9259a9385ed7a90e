"""Where the figures stand in a sheet, and what its headings mean."""
