"""The map: a page of plain HTML and JavaScript, and the loopback server that cuts tiles for it."""
