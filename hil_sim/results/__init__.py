"""What a run found, and its forms: JSON, JUnit XML and an HTML page."""
