"""Features of clips, as defined by a front end."""
