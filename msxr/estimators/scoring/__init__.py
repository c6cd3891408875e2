"""How well predictions agree with histories, weighted for censoring."""
