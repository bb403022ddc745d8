"""Questions asked before the data: identifiability, and plans for stage two."""
