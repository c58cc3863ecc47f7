"""An article's Table 1, turned into the wide layout of a summary."""
