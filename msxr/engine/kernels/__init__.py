"""The compiled product integral: one forward and one backward step, and two uses of them."""
