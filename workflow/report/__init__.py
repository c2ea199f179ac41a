"""The tables, the article and the page."""
