"""What the receiver did to a record: `axis` turns two loops toward the stroke, and `saturation` finds its limit."""
