"""Percept PC and RC session reports: `signals` for the time domain, `logs` for snapshots and trends."""
