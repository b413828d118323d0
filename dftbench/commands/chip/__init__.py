"""Commands on a whole chip."""
