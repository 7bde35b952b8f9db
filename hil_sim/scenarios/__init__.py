"""Scenarios: a course of pain, faults, a stimulator, and what must hold."""
