"""One module for each command. Heavy libraries are imported inside the command, so `--help` stays quick."""
