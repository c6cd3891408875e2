"""Files and other libraries' frames become a DataFrame. Nothing here knows of states."""
