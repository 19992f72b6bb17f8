"""The hitting time's distribution, without Stan."""
