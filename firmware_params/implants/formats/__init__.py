"""Each device's parameter files. A module turns a program into a document, and the document back."""
