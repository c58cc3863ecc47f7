"""One description of a report's content, and its rendering as HTML, Word and Excel."""
