"""The standard analyses, beside which a fit is read. None needs Stan."""
