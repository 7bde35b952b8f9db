"""Where signal comes from: boards, their packets, and what they give the runner."""
