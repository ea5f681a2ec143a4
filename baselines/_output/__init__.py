"""Tables, JSON and figures, for the commands and for whatever stores or draws results."""
