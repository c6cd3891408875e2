"""One module for each shape of table. Each makes a Draft, which `assemble` validates."""
