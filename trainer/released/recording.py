"""Now `edge.channels`."""

from edge.channels import channel_key
