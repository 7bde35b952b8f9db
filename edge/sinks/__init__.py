"""Where decisions and signal go: a serial trigger, a recording folder, systemd, or the user's own."""
