"""Tables, figures, the comparison and the page."""
