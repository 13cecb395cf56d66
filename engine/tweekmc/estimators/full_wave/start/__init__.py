"""Where the fit starts: `dictionary` holds tweeks of every distance, and `search` compares a record with them."""
