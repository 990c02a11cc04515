"""Effects and tests given further controls, of which there may be more than rows."""
