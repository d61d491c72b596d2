"""Results as sentences, tables, figures and pages, made from a stored folder alone."""
