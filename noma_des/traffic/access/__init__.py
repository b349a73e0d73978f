"""How a device gets a grant (TS 38.321, 5.4 and 5.8): by a request, by a buffer report, or every period."""
