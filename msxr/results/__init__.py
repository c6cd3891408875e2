"""What a result holds, and what can be worked out from it without the fit."""
