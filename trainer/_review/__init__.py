"""The follow-up visit: what happened, whether each detector still holds, and whether stimulation helped."""
