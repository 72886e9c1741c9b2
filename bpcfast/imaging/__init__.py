"""From a file or a frame to a grey array aligned with its template, and on to symbols."""
