"""Times in: written, counted or spread over columns, as UTC seconds since J2000."""
