"""Our design methods, and the starts that we give to the paper's."""
