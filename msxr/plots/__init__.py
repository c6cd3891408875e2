"""Pictures. Matplotlib is an extra, so these modules import it only when they draw."""
