"""Presentation: the JSON result, the HTML report and the page for one person."""
